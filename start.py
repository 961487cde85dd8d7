"""Set Tankscope up in .venv beside this file, and start it. Needs only Python 3.11 or later.

python3 start.py              the window, on the simulated tank until a camera is set up
python3 start.py COMMAND ...  any tankscope command, such as: doctor
python3 start.py kinect       add the driver for a Kinect
python3 start.py test ...     the tests, with any options for pytest
"""

from __future__ import annotations

import ctypes.util
import hashlib
import os
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

ROOT = Path(__file__).resolve().parent
ENVIRONMENT = ROOT / ".venv"
PYTHON = ENVIRONMENT / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
TEST_OPTIONS = ("--numprocesses=auto", "--maxprocesses=4", "--dist=loadfile")


def say(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


def succeeds(*command: str | Path, quiet: bool = False) -> bool:
    """Standard output is kept clear for the application's own."""
    output = subprocess.DEVNULL if quiet else sys.stderr
    try:
        words = [str(word) for word in command]
        return subprocess.call(words, stdin=subprocess.DEVNULL, stdout=output, stderr=output) == 0
    except OSError:
        return False


def install_system_packages(packages: list[str], purpose: str) -> None:
    """Install them if that needs no password, and otherwise print the line that does."""
    if not packages:
        return
    is_root = hasattr(os, "geteuid") and os.geteuid() == 0
    if shutil.which("apt-get") and (is_root or succeeds("sudo", "-n", "true", quiet=True)):
        say(f"Installing system packages for {purpose}: {' '.join(packages)}")
        apt = [*([] if is_root else ["sudo", "-n"]), "env", "DEBIAN_FRONTEND=noninteractive"]
        apt += ["apt-get", "--quiet", "--quiet", "--yes"]
        succeeds(*apt, "update")
        if succeeds(*apt, "install", "--no-install-recommends", *packages):
            return
    say(f"System packages for {purpose} are missing. On Debian or Ubuntu, install them with:")
    say(f"sudo apt-get install {' '.join(packages)}")


def create_environment() -> None:
    def create() -> bool:
        return succeeds(sys.executable, "-m", "venv", "--clear", ENVIRONMENT, quiet=True)

    if succeeds(PYTHON, "-c", "import pip", quiet=True):
        return
    if not os.access(ROOT, os.W_OK):
        sys.exit(f"{ROOT} cannot be written to. Copy it to a folder of your own.")
    if not create():
        install_system_packages([f"python3.{sys.version_info[1]}-venv"], "Python's environments")
        if not create():
            sys.exit(f"{ENVIRONMENT} could not be made. To see why: python3 -m venv .venv")


def install(extra: str = "") -> bool:
    """Install with pip, unless that was done for this folder and this pyproject.toml."""
    stamp = ENVIRONMENT / f"installed-{extra or 'base'}"
    wanted = hashlib.sha256(os.fsencode(ROOT) + (ROOT / "pyproject.toml").read_bytes()).hexdigest()
    if stamp.is_file() and stamp.read_text() == wanted:
        return True
    target = f"{ROOT}[{extra}]" if extra else str(ROOT)
    say(f"Installing {target} into {ENVIRONMENT}. This is done once, and takes a minute or so.")
    # Python compiles the few modules that are used as it loads them, if it may keep the result.
    compiling = "--compile" if sys.dont_write_bytecode else "--no-compile"
    pip = ["-m", "pip", "install", "--quiet", "--disable-pip-version-check", compiling]
    if not succeeds(PYTHON, *pip, "--editable", target):
        return False
    stamp.write_text(wanted)
    (ENVIRONMENT / "installed-base").write_text(wanted)
    return True


def missing_for_kinect() -> list[str]:
    """The binding is compiled against libfreenect. The tests use its replayer, libfakenect."""
    prefixes = ("/usr", "/usr/local", "/opt/homebrew")
    present = {
        "libfreenect-dev": any(Path(each, "include/libfreenect.h").exists() for each in prefixes),
        "libfreenect-bin": shutil.which("fakenect") and ctypes.util.find_library("freenect"),
        "build-essential": shutil.which("cc"),
        "python3-dev": Path(sysconfig.get_path("include"), "Python.h").exists(),
    }
    return [package for package, is_there in present.items() if not is_there]


def become(*arguments: str) -> int:
    """Hand this process over, so that signals reach the application itself."""
    command = [str(PYTHON), *arguments]
    if os.name == "nt":
        return subprocess.call(command)
    os.execv(PYTHON, command)


def main(arguments: list[str]) -> int:
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit(f"Tankscope needs Python 3.11 or later, and this is {sys.version.split()[0]}.")
    from app.system.display import has_display, missing_packages

    task = arguments[0] if arguments else ""
    if task == "test":
        os.environ["QT_QPA_PLATFORM"] = "offscreen"
    packages = missing_packages() if has_display() else []
    if task in ("test", "kinect"):
        install_system_packages(packages + missing_for_kinect(), "the window and the Kinect")
    else:
        install_system_packages(packages, "the window")
    create_environment()
    if not install("test" if task == "test" else ""):
        sys.exit("pip could not install Tankscope, for the reason above. Check the network.")
    has_kinect = task in ("test", "kinect") and not missing_for_kinect() and install("kinect")
    if task == "kinect":
        if not has_kinect:
            sys.exit("The Kinect's driver is not installed, for the reason above.")
        say("The Kinect's driver is installed. Plug the camera in, then: python3 start.py doctor")
        return 0
    if task == "test":
        os.chdir(ROOT)
        return become("-m", "pytest", *TEST_OPTIONS, *arguments[1:])
    return become("-P", "-m", "app", *arguments)


if __name__ == "__main__":
    try:
        sys.exit(main(sys.argv[1:]))
    except KeyboardInterrupt:
        sys.exit("Stopped. Run the same command again to go on.")
