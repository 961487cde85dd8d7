"""The one way that kernels are compiled and kept between starts.

numba's own cache can run the wrong code. It freezes callees and constants into a kernel but watches
only the kernel's file; it writes an index before the code that it names, so a failed write or a
second process pairs it with other code; and a damaged file stops every start. So numba is given a
folder that only this process uses. What it writes there is kept as one checksummed archive for each
kernel, under a fingerprint of all that the kernel was made from. Processes that lack the same
kernel take turns, so that one compiles it and the others load it.
"""

import atexit
import functools
import hashlib
import os
import shutil
import sys
import tempfile
import threading
import time
import uuid
import zipfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.extending import typeof_impl
from platformdirs import user_cache_path

if sys.platform != "win32":
    import fcntl

_Function = TypeVar("_Function", bound=Callable[..., Any])

# Reordering and fused multiply-adds let loops vectorise. NaN and infinity keep their meaning, so
# that masked cells and a diverged state can still be told.
_FAST_MATH = {"contract", "reassoc", "arcp", "nsz", "afn"}
_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": _FAST_MATH}
_LIBRARIES = {"numba", "numpy", *sys.stdlib_module_names}  # their versions describe them
_LONGEST_TURN = 60.0  # seconds; the slowest kernel takes ten, so its compiler has been suspended
_TURN_POLL = 0.02


def kernel(function: _Function) -> _Function:
    """Compile on first use, keep the result on disk, and run without the GIL."""
    return function if numba.config.DISABLE_JIT else cast(_Function, _Kernel(function))


def _dispatcher(function: FunctionType, **options: bool) -> Any:
    """No kernel is called from C, and each wrapper that is left out saves compiling it."""
    return numba.njit(**_OPTIONS, no_cfunc_wrapper=True, **options)(function)


class _Kernel:
    def __init__(self, function: Any) -> None:
        functools.update_wrapper(self, function)
        self.function = function

    @functools.cached_property
    def as_callee(self) -> Any:
        """Kept within the kernels that call it. Python cannot call this one."""
        return _dispatcher(self.function, no_cpython_wrapper=True)

    def __call__(self, *arguments: Any, **named: Any) -> Any:
        compiled = _process.compiled.get(self) or _process.load(self)
        if not compiled.is_wanting:
            return compiled.run(arguments, named)
        with compiled.turn():
            return compiled.run(arguments, named)

    def __reduce__(self) -> str:
        return str(self.function.__qualname__)


typeof_impl.register(_Kernel)(lambda callee, context: typeof_impl(callee.as_callee, context))


class _Compiled:
    """A kernel's code in this process, and its archive. Any fault of the disk costs only time."""

    def __init__(self, kernel: _Kernel, scratch: Callable[[], str]) -> None:
        self.dispatcher: Any = None
        self.archive: Path | None = None
        self.is_wanting, self._signatures_seen = False, 0
        with suppress(OSError, RuntimeError):
            self._fingerprint = _fingerprint(kernel.function)
            archive, private = _archive_path(kernel.function), tempfile.mkdtemp(dir=scratch())
            shared, numba.config.CACHE_DIR = numba.config.CACHE_DIR, private
            try:
                dispatcher = _dispatcher(kernel.function, cache=True)
            finally:
                numba.config.CACHE_DIR = shared
            self._folder = Path(dispatcher.stats.cache_path)
            if self._folder.is_relative_to(private):  # numba may have chosen a place of its own
                self.is_wanting = not self._unpack(archive)
                self.dispatcher, self.archive = dispatcher, archive
        self.dispatcher = self.dispatcher or _dispatcher(kernel.function)

    def run(self, arguments: tuple[Any, ...], named: dict[str, Any]) -> Any:
        try:
            result = self.dispatcher(*arguments, **named)
        except OSError:  # from numba, which had compiled the kernel and could not write it
            self.archive = None
            return self.dispatcher(*arguments, **named)
        if len(self.dispatcher.overloads) != self._signatures_seen:
            with _process.lock:
                self._keep()
        return result

    @contextmanager
    def turn(self) -> Iterator[None]:
        """Wait while another compiles this kernel, and take what it made."""
        with ExitStack() as held:
            with suppress(OSError):
                if (path := self.archive) and _take_lock(path.with_suffix(".lock"), held):
                    with _process.lock:
                        if self.is_wanting:
                            self.is_wanting = False
                            self._unpack(path)
            self.is_wanting = False
            yield

    def _keep(self) -> None:
        self._signatures_seen = len(self.dispatcher.overloads)
        if (path := self.archive) is None or not self.dispatcher.stats.cache_misses:
            return
        draft = path.with_suffix(f".{uuid.uuid4().hex}")
        with suppress(OSError):
            try:
                with zipfile.ZipFile(draft, "w", strict_timestamps=False) as archive:
                    archive.comment = self._fingerprint
                    for file in self._folder.iterdir():
                        archive.write(file, file.name)
                draft.replace(path)
            finally:
                draft.unlink(missing_ok=True)

    def _unpack(self, path: Path) -> bool:
        """Whether the archive had this kernel's code."""
        files = {}
        with suppress(Exception), zipfile.ZipFile(path) as archive:  # damage has many exceptions
            if archive.comment == self._fingerprint:
                files = {Path(name).name: archive.read(name) for name in archive.namelist()}
        try:
            for name, content in files.items():
                (self._folder / name).write_bytes(content)
        except OSError:  # numba must not find a part of them
            for name in files:
                _remove(self._folder / name)
            raise
        return bool(files)


def _take_lock(path: Path, held: ExitStack) -> bool:
    """Until `held` closes, or this process dies. Without it a kernel may be compiled twice."""
    if sys.platform != "win32":
        file, deadline = held.enter_context(path.open("ab")), time.monotonic() + _LONGEST_TURN
        while time.monotonic() < deadline:
            with suppress(BlockingIOError):
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
                held.callback(_remove, path)
                return True
            time.sleep(_TURN_POLL)
    return False


def _remove(path: Path) -> None:
    with suppress(OSError):
        path.unlink()


class _Process:
    """What no other process may share, not even a fork of this one."""

    def __init__(self) -> None:
        self.reset()
        atexit.register(self._remove_scratch)
        if hasattr(os, "register_at_fork"):
            os.register_at_fork(after_in_child=self.reset)

    def reset(self) -> None:
        self.compiled: dict[_Kernel, _Compiled] = {}
        self.lock = threading.Lock()
        self._folder = ""

    def load(self, kernel: _Kernel) -> _Compiled:
        with self.lock:
            if kernel not in self.compiled:
                self.compiled[kernel] = _Compiled(kernel, self._scratch)
            return self.compiled[kernel]

    def _scratch(self) -> str:
        self._folder = self._folder or tempfile.mkdtemp(prefix="tankscope-kernels-")
        return self._folder

    def _remove_scratch(self) -> None:
        if self._folder:
            shutil.rmtree(self._folder, ignore_errors=True)


_process = _Process()


def _archive_path(function: FunctionType) -> Path:
    """In NUMBA_CACHE_DIR, else beside the source, else in the user's cache folder."""
    name = f"{function.__module__}.{function.__name__}.{sys.implementation.cache_tag}.kernel"
    beside = Path(function.__code__.co_filename).with_name("__pycache__")
    for folder in filter(None, (numba.config.CACHE_DIR, beside, user_cache_path("tankscope"))):
        with suppress(OSError):
            Path(folder).mkdir(parents=True, exist_ok=True)
            if os.access(folder, os.W_OK):
                return Path(folder, name)
    raise PermissionError("no folder can be written to")


def _fingerprint(function: FunctionType) -> bytes:
    made_from = function, tuple(_OPTIONS.items()), sys.version, numba.__version__, np.__version__
    digest = hashlib.sha256("\n".join(_describe(made_from, set())).encode())
    digest.update(Path(function.__code__.co_filename).read_bytes())  # as numba starts afresh then
    return digest.hexdigest().encode()


def _describe(value: Any, seen: set[FunctionType]) -> Iterator[str]:
    """Text that changes whenever `value` would compile differently."""
    if isinstance(value, _Kernel):
        value = value.function
    if isinstance(value, FunctionType):
        yield value.__qualname__
        if value not in seen and not _is_library(value.__module__):
            seen.add(value)
            enclosed = tuple(cell.cell_contents for cell in value.__closure__ or ())
            yield from _describe((value.__code__, value.__defaults__, enclosed), seen)
            yield from _describe(tuple(_read(value.__globals__, _names(value.__code__))), seen)
    elif isinstance(value, CodeType):
        yield from (value.co_code.hex(), *value.co_names, *value.co_varnames)
        yield from _describe(value.co_consts, seen)
    elif isinstance(value, tuple):
        yield f"{len(value)}{getattr(value, '_fields', '')}"
        for item in value:
            yield from _describe(item, seen)
    elif isinstance(value, set | frozenset):
        yield from sorted(map(repr, value))
    elif isinstance(value, np.ndarray | np.generic):
        yield f"{value.dtype}{value.shape}{value.tobytes().hex()}"
    elif isinstance(value, type):
        yield value.__name__
        for table in ("_fields", "_field_defaults", "__members__"):  # named tuples, enumerations
            yield repr(getattr(value, table, None))
    else:
        yield value.__name__ if isinstance(value, ModuleType) else repr(value)


def _names(code: CodeType) -> list[str]:
    inner = (each for each in code.co_consts if isinstance(each, CodeType))
    return [*code.co_names, *(name for each in inner for name in _names(each))]


def _read(space: dict[str, Any], names: list[str], within: tuple[Any, ...] = ()) -> Iterator[Any]:
    """What those names stand for, here or as attributes of the modules among them."""
    for value in (space[name] for name in names if name in space):
        yield value
        if isinstance(value, ModuleType) and not (value in within or _is_library(value.__name__)):
            yield from _read(vars(value), names, (*within, value))


def _is_library(module: str) -> bool:
    return module.partition(".")[0] in _LIBRARIES
