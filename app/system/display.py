"""Whether a window can open. Qt aborts the process when it cannot, so another process tries.

This file needs only the standard library, because start.py runs it before anything is installed.
"""

import ctypes
import importlib.util
import os
import subprocess
import sys
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

# The system libraries that Qt's wheel loads, and their packages in Debian and Ubuntu.
_QT_LIBRARIES = {
    "libGL.so.1": "libgl1",
    "libEGL.so.1": "libegl1",
    "libglib-2.0.so.0": "libglib2.0-0",
    "libdbus-1.so.3": "libdbus-1-3",
    "libfontconfig.so.1": "libfontconfig1",
    "libxkbcommon.so.0": "libxkbcommon0",
}
_X11_LIBRARIES = {
    "libX11-xcb.so.1": "libx11-xcb1",
    "libxkbcommon-x11.so.0": "libxkbcommon-x11-0",
    "libxcb-cursor.so.0": "libxcb-cursor0",
    "libxcb-icccm.so.4": "libxcb-icccm4",
    "libxcb-image.so.0": "libxcb-image0",
    "libxcb-keysyms.so.1": "libxcb-keysyms1",
    "libxcb-randr.so.0": "libxcb-randr0",
    "libxcb-render.so.0": "libxcb-render0",
    "libxcb-render-util.so.0": "libxcb-render-util0",
    "libxcb-shape.so.0": "libxcb-shape0",
    "libxcb-shm.so.0": "libxcb-shm0",
    "libxcb-sync.so.1": "libxcb-sync1",
    "libxcb-util.so.1": "libxcb-util1",
    "libxcb-xfixes.so.0": "libxcb-xfixes0",
    "libxcb-xkb.so.1": "libxcb-xkb1",
}
_NO_QT = (
    "The window needs Qt, which is not installed. Where it exists (on Linux, with glibc 2.28, or "
    "2.39 on Arm), add it with: pip install PySide6-Essentials"
)
_PROBE = "from PySide6.QtWidgets import QApplication; QApplication([])"
_PROBE_SECONDS = 30


def has_display() -> bool:
    """Whether one is named. A Qt platform such as `offscreen` counts."""
    names = ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM")
    return sys.platform != "linux" or any(os.environ.get(name) for name in names)


def missing_packages() -> list[str]:
    """The system packages that Qt lacks here. X11's count only when it would be used."""
    if sys.platform != "linux":
        return []
    platform = os.environ.get("QT_QPA_PLATFORM", "")
    uses_x11 = "xcb" in platform if platform else bool(os.environ.get("DISPLAY"))
    needed = _QT_LIBRARIES | (_X11_LIBRARIES if uses_x11 else {})
    return [package for library, package in needed.items() if not _loads(library)]


def display_problem(meanwhile: Callable[[], object] = lambda: None) -> str | None:
    """Why no window can open, with the remedy, or None if one can.

    `meanwhile` is called if another process has to be waited for.
    """
    if not has_display():
        return "There is no display. For the window, start Tankscope from a desktop or with ssh -X."
    if not _is_installed("PySide6"):
        return _NO_QT
    if missing := missing_packages():
        return (
            "The window needs system libraries that are missing. Install them with:\n"
            f"sudo apt-get install {' '.join(missing)}"
        )
    if sys.platform != "linux" or os.environ.get("QT_QPA_PLATFORM") == "offscreen":
        return _import_problem()
    with ThreadPoolExecutor(1) as waiting:
        problem = waiting.submit(_probe)
        meanwhile()
        return problem.result()


def _is_installed(package: str) -> bool:
    try:
        return importlib.util.find_spec(package) is not None
    except ImportError:
        return False


def _import_problem() -> str | None:
    try:
        importlib.import_module("PySide6.QtWidgets")
    except ImportError as error:
        cause = " ".join(str(error).split())[:160]
        return f"Qt cannot be loaded ({cause}). Install Tankscope again, on this machine."
    return None


def _loads(library: str) -> bool:
    try:
        ctypes.CDLL(library)
    except OSError:
        return False
    return True


def _probe() -> str | None:
    try:
        trial = subprocess.run(
            [sys.executable, "-P", "-c", _PROBE], capture_output=True, timeout=_PROBE_SECONDS
        )
    except subprocess.TimeoutExpired:
        return f"The display did not answer in {_PROBE_SECONDS} s. Check the connection to it."
    if trial.returncode == 0:
        return None
    lines = trial.stderr.decode(errors="replace").strip().splitlines() or ["it gave no reason"]
    cause = lines[-1] if lines[0].startswith("Traceback") else lines[0]
    return (
        f"Qt cannot open the display ({cause.removeprefix('qt.qpa.').strip()[:160]}).\n"
        "Check DISPLAY and QT_QPA_PLATFORM, or start Tankscope from a desktop."
    )
