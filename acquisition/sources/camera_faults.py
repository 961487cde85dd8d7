"""What can go wrong with a Kinect, each in words with its remedy."""

import re
import signal

from acquisition.sources.kinect_child import Event
from assimilation.errors import TankscopeError


class CameraError(TankscopeError):
    """The camera cannot be used at present."""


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
# What libfreenect prints when a device will not open, with libusb's number or name for the error.
_REFUSALS = {
    r"LIBUSB_ERROR_ACCESS|: -3\b": "There is no permission to open the Kinect. Add libfreenect's "
    "udev rules (sudo apt-get install libfreenect-dev has them), then plug it in again.",
    r"LIBUSB_ERROR_BUSY|: -6\b": "The Kinect is busy. Close the other program that uses it; if "
    "there is none, unplug it for a moment, or run sudo modprobe -r gspca_kinect.",
    r"camera( interface)?: (-4\b|LIBUSB_ERROR_NO_DEVICE)": _UNPLUGGED,
    r"(?s)\A(?!.*open camera).*(1473|motor|audio)": "The Kinect's motor device would not open, as "
    "happens with models 1473 and 1517. Plug it in again; if that fails, install the audio "
    "firmware with libfreenect's fwfetcher.py.",
}


def reported(event: Event, index: int, log: str) -> CameraError:
    """A fault that the capture process reported. `log` is what it printed."""
    if event == Event.NO_BINDING:
        is_absent = "No module named" in log
        problem = "is not installed" if is_absent else f"cannot be loaded{_last_words(log)}"
        return CameraError(_NO_BINDING.format(problem=problem))
    if event == Event.NO_CAMERA:
        return CameraError(_NO_CAMERA.format(which=f" as kinect:{index}" if index else ""))
    if event == Event.STREAM_ENDED:
        return CameraError(_UNPLUGGED)
    for pattern, message in _REFUSALS.items():
        if re.search(pattern, log):
            return CameraError(message)
    return CameraError(
        f"The Kinect would not open{_last_words(log)}. Unplug it for a moment, and close any "
        "other program that uses it."
    )


def hung(seconds: float) -> CameraError:
    return CameraError(
        f"The Kinect has hung: it sent nothing for {seconds:g} s. Unplug it for a moment, and "
        "give it a USB port that it does not share."
    )


def crashed(status: int, log: str) -> CameraError:
    how = signal.strsignal(-status) if status < 0 else f"exit status {status}"
    return CameraError(
        f"The Kinect's driver crashed with {how}{_last_words(log)}. Check the USB lead; if it "
        "happens again, update libfreenect."
    )


def _last_words(log: str) -> str:
    last = log.strip().rpartition("\n")[2].strip()[:120]
    return f" ({last})" if last else ""
