"""What holds for every test: no screen, none of the user's files, and no thread left running."""

import os
import threading
from collections.abc import Iterator
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from app.system.concurrency import SINGLE_THREADED_LIBRARIES

_THREAD_GRACE_SECONDS = 5.0

os.environ["QT_QPA_PLATFORM"] = "offscreen"
# As in the command itself. The libraries' pools would fight the other test processes for cores.
for _name, _value in SINGLE_THREADED_LIBRARIES.items():
    os.environ.setdefault(_name, _value)
# Commands that tests start in another folder run this checkout, and so share its compiled kernels.
os.environ["PYTHONPATH"] = os.pathsep.join(
    filter(None, (str(Path(__file__).parents[1]), os.environ.get("PYTHONPATH")))
)

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=[HealthCheck.too_slow, HealthCheck.function_scoped_fixture],
)
settings.load_profile("seeded")


def _use_folders(patch: pytest.MonkeyPatch, home: Path, *kinds: str) -> None:
    for kind in kinds:
        patch.setenv(f"XDG_{kind}_HOME", str(home / kind.lower()))


@pytest.fixture(scope="session", autouse=True)
def _own_cache(tmp_path_factory: pytest.TempPathFactory) -> Iterator[None]:
    """One for the whole run, so that fonts are listed only once."""
    with pytest.MonkeyPatch.context() as patch:
        _use_folders(patch, tmp_path_factory.mktemp("home"), "CACHE", "CONFIG", "DATA", "STATE")
        yield


@pytest.fixture(autouse=True)
def _own_settings(tmp_path_factory: pytest.TempPathFactory) -> Iterator[None]:
    with pytest.MonkeyPatch.context() as patch:
        _use_folders(patch, tmp_path_factory.mktemp("home"), "CONFIG", "DATA", "STATE")
        yield


@pytest.fixture(autouse=True)
def _no_thread_left() -> Iterator[None]:
    before = set(threading.enumerate())
    yield
    # A thread that Python did not start has a stand-in, which never ends and cannot be joined.
    started = [
        thread
        for thread in set(threading.enumerate()) - before
        if not isinstance(thread, threading._DummyThread)
    ]
    for thread in started:
        thread.join(_THREAD_GRACE_SECONDS)
    left = [thread.name for thread in started if thread.is_alive()]
    assert not left, f"The test left threads running: {', '.join(left)}"
