"""A Kinect's faults in plain words, from what libfreenect printed.

This file needs only the standard library, because start.py reads the udev rule from it.
"""

import re
import signal

from acquisition.sources.kinect_child import Event
from assimilation.errors import TankscopeError

# Camera, audio and motor of the Xbox's model, which Debian's own rules cover; then those of Kinect
# for Windows, whose audio device has three numbers.
_PRODUCTS = "02ae|02ad|02b0|02bf|02be|02c3|02bb|02c2"
UDEV_RULE = (
    f'SUBSYSTEM=="usb", ATTR{{idVendor}}=="045e", ATTR{{idProduct}}=="{_PRODUCTS}", MODE="0666"'
)
UDEV_FILE = "/etc/udev/rules.d/60-tankscope-kinect.rules"
ADD_UDEV_RULE = f"echo '{UDEV_RULE}' | sudo tee {UDEV_FILE}"

_NO_BINDING = (
    "The Kinect needs the freenect binding, which {problem}.\n"
    "Install it: sudo apt-get install libfreenect-dev gcc, then pip install freenect "
    "(or python3 start.py kinect, which does both)."
)
_NO_CAMERA = (
    "No Kinect was found{which}. Check its USB lead and its own power supply; "
    "only the Kinect v1 (Xbox 360, or Kinect for Windows) works."
)
_UNPLUGGED = "The Kinect was unplugged or lost its power. Check its USB lead and its power supply."
# What libfreenect prints, with libusb's number or name for the error. QUOTE stands for that line.
_REFUSALS = {
    r"LIBUSB_ERROR_ACCESS|: -3\b": "There is no permission to open the Kinect. Add this udev rule, "
    f"then plug it in again:\n{ADD_UDEV_RULE}",
    r"LIBUSB_ERROR_BUSY|: -6\b": "The Kinect is busy. Close the other program that uses it; if "
    "there is none, unplug it for a moment, or run sudo modprobe -r gspca_kinect.",
}
_LINK_FAULTS = {
    r"LIBUSB_ERROR_NO_DEVICE|(camera|transfer \d+): -4\b|\(-4\)|disappeared": _UNPLUGGED,
    r"send_cmd|camera_init|alternate interface": "The Kinect does not answer (QUOTE). Check its "
    "own power supply, and plug it into the computer itself, with no hub or extension.",
    r"[Ii]sochronous|resubmit": "The USB port cannot carry the Kinect's stream (QUOTE). Give it a "
    "port of its own, with no hub or other camera, and outside any virtual machine.",
}
_MOTOR_FAULT = {
    r"(open|on) (motor|audio):|firmware": "The Kinect's motor device would not open (QUOTE), as "
    "happens with models 1473 and 1517. Plug it in again, or install a binding that lets Tankscope "
    "leave the motor out: pip install --force-reinstall freenect."
}


class CameraError(TankscopeError):
    """The camera cannot be used at present."""


class NotOpenedError(CameraError):
    """The camera is there, and would not open."""


class UnpluggedError(CameraError):
    """The camera has left the bus."""


def reported(event: Event, index: int, log: str) -> CameraError:
    """A fault that the capture process reported. `log` is what it printed."""
    if event == Event.NO_BINDING:
        is_absent = "No module named 'freenect'" in log
        problem = "is not installed" if is_absent else f"cannot be loaded{_quoted(log)}"
        return CameraError(_NO_BINDING.format(problem=problem))
    if event == Event.NO_CAMERA:
        return CameraError(_NO_CAMERA.format(which=f" as kinect:{index}" if index else ""))
    if event == Event.STREAM_ENDED:
        return UnpluggedError(_UNPLUGGED)
    return NotOpenedError(
        _recognised(log, _REFUSALS | _LINK_FAULTS | _MOTOR_FAULT)
        or f"The Kinect would not open{_quoted(log)}. Unplug it for a moment, and close any other "
        "program that uses it."
    )


def hung(seconds: float, log: str) -> CameraError:
    return CameraError(
        _recognised(log, _LINK_FAULTS)
        or f"The Kinect has hung: it sent nothing for {seconds:g} s{_quoted(log)}. Unplug it for a "
        "moment, and give it a USB port that it does not share."
    )


def crashed(status: int, log: str) -> CameraError:
    how = signal.strsignal(-status) if status < 0 else f"exit status {status}"
    return CameraError(
        f"The Kinect's driver crashed with {how}{_quoted(log)}. Check the USB lead; if it happens "
        "again, update libfreenect."
    )


def _recognised(log: str, faults: dict[str, str]) -> str | None:
    for pattern, message in faults.items():
        for line in _lines(log):
            if re.search(pattern, line):
                return message.replace("QUOTE", line)
    return None


def _quoted(log: str) -> str:
    """libfreenect prints the cause first and then what followed from it. Python prints it last."""
    lines = _lines(log)
    complaints = [line for line in lines if re.search(r"(?i)fail|not|error|unable|bad", line)]
    chosen = complaints[:1] if complaints and "Traceback" not in log else lines[-1:]
    return "".join(f" ({line})" for line in chosen)


def _lines(log: str) -> list[str]:
    return [line.strip()[:120] for line in log.splitlines() if line.strip()]
