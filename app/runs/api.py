"""`tankscope run` as a function."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import ExitStack, closing
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Any

from acquisition.source import USUAL_FPS, SourceOptions
from app.results import open_result
from app.results.reading import SETUP_TEXT
from app.runs.opening import open_gauges, open_with_setup, require_setup
from app.runs.running import ALL_FRAMES, require_end, run_to_file
from app.setup import Setup
from app.setup.document import expand
from app.system.files import check_not_input, check_output

if TYPE_CHECKING:
    import xarray


def run(
    source: str | Path,
    setup: Setup | str | Path | None = None,
    *,
    method: str | None = None,
    members: int | None = None,
    grid: tuple[int, int] | None = None,
    seed: int | None = None,
    overrides: Mapping[str, Any] | None = None,
    frames: slice = ALL_FRAMES,
    seconds: float | None = None,
    gauges: str | Path | None = None,
    out: str | Path | None = None,
    force: bool = False,
    fps: float | None = USUAL_FPS,
    depth_scale: float | None = None,
    topic: str | None = None,
    threads: int | None = None,
) -> xarray.Dataset:
    """Estimate the water in every frame of a source. The arguments are `tankscope run`'s.

    `overrides` holds dotted keys of the setup, as `--set` does. Without `out` the result is held
    in memory; with it, the result is written there and read as it is used.
    """
    if out is not None:
        check_not_input(out, source, None if isinstance(setup, Setup) else setup, gauges)
        check_output(out, force)
    named = {"method": method, "members": members, "grid": grid, "seed": seed}
    changes = {**(overrides or {}), **expand({k: v for k, v in named.items() if v is not None})}
    given_fps = None if fps is USUAL_FPS else fps  # by identity: a caller's own 30.0 is given
    with ExitStack() as stack:
        opened, found = open_with_setup(
            source, setup, changes, SourceOptions(given_fps, depth_scale, topic)
        )
        stack.enter_context(closing(opened))
        found = require_setup(found, opened.info)
        require_end(opened.info, frames, seconds)
        path = out or Path(stack.enter_context(TemporaryDirectory())) / "result.nc"
        run_to_file(
            opened,
            found,
            path,
            frames=frames,
            seconds=seconds,
            gauges=stack.enter_context(closing(open_gauges(gauges, found, given_fps)))
            if gauges
            else None,
            force=force,
            threads=threads,
        )
        if out:
            return open_result(path)
        result = stack.enter_context(open_result(path)).load()
        result.encoding[SETUP_TEXT] = found.text
        return result
