"""A source together with the setup that goes with it."""

import logging
from dataclasses import replace
from pathlib import Path

import numpy as np

from acquisition.source import SetupText, Source, SourceInfo, SourceOptions
from acquisition.sources.catalogue import open_source
from app.setup import Setup, document, load_setup, parse_setup
from app.setup.setup import CALIBRATION_SECTIONS, Overrides
from assimilation.errors import InputError

FLUME_COLUMNS = 200
FLUME_MEMBERS = 96  # a few gauges leave much to the ensemble's covariances, and one row is cheap
_SETUP_NEEDED = {
    "depth": "tankscope calibrate writes one",
    "gridded": "[tank] with length, width and still_depth is enough",
    "gauges": "it needs [tank], and a [[gauge]] for each column to use",
}
_NARROW = 8.0  # length over width, from which gauges cannot tell flow across the tank
_NARROW_WITH_GAUGES_IN_LINE = 3.0


def open_with_setup(
    name: str | Path,
    setup: Setup | str | Path | None = None,
    overrides: Overrides | None = None,
    options: SourceOptions | None = None,
) -> tuple[Source, Setup | None]:
    """Open a source. Its setup is the one given, else the one it carries, else None."""
    if isinstance(setup, Setup):
        setup = setup.with_overrides(overrides or {})
    elif setup is not None:
        setup = read_setup(setup, overrides)
    options = replace(options or SourceOptions(), gauges=setup.gauges if setup else ())
    source = open_source(name, options)
    info = source.info
    try:
        if setup is None and info.setup is not None:
            setup = parse_setup(info.setup, overrides, f"The setup in {info.name}")
        elif setup is None and overrides and "tank.length" in overrides:
            setup = parse_setup("", overrides)
        if setup is not None:
            setup = fit_to_source(setup, info)
    except BaseException:
        source.close()
        raise
    if info.assumed_depth_scale:
        logging.getLogger("tankscope").info(
            "%s: assuming %g depth units per metre; --depth-scale changes that.",
            info.name,
            info.assumed_depth_scale,
        )
    return source, setup


def read_setup(path: str | Path, overrides: Overrides | None = None) -> Setup:
    """A setup file, or the setup that a result was made with."""
    if Path(path).suffix.lower() == ".nc":
        from app.results import stored_setup

        return stored_setup(path, overrides)
    return load_setup(path, overrides)


def require_setup(setup: Setup | None, info: SourceInfo) -> Setup:
    if setup is None:
        raise InputError(
            f"{info.name} carries no setup. Give one with --setup; {_SETUP_NEEDED[info.kind]}."
        )
    return setup


def open_gauges(path: str | Path, setup: Setup) -> Source:
    """Gauge records to use beside a camera."""
    if not setup.gauges:
        raise InputError(f"{setup.name} has no [[gauge]]. Add one for each column of {path}.")
    source = open_source(path, SourceOptions(gauges=setup.gauges))
    if source.info.kind != "gauges":
        source.close()
        raise InputError(f"{path} does not hold gauge records. Give --gauges a table of them.")
    return source


def fit_to_source(setup: Setup, info: SourceInfo) -> Setup:
    """Fill in what the setup leaves open and the source decides."""
    if info.kind == "gauges":
        stated = document.parse(setup.text.toml)
        if "grid" not in stated and _is_flume(setup):
            setup = setup.with_overrides({"grid.nx": FLUME_COLUMNS, "grid.ny": 1})
        if setup.tank.grid.ny == 1 and "members" not in stated.get("filter", {}):
            setup = setup.with_overrides({"filter.members": FLUME_MEMBERS})
    if info.kind == "depth" and setup.calibration is None and info.setup is not None:
        return _with_calibration_of(info.setup, setup)
    return setup


def _is_flume(setup: Setup) -> bool:
    """Whether nothing in the setup varies across a narrow tank, so that one row will do."""
    tank = setup.tank
    in_line = len({gauge.y for gauge in setup.gauges}) == 1
    narrow = _NARROW_WITH_GAUGES_IN_LINE if in_line else _NARROW
    return (
        tank.grid.length >= narrow * tank.grid.width
        and all(side.kind == "wall" for side in tank.boundaries[2:])
        and all(gauge.measures != "v" for gauge in setup.gauges)
        and not tank.solid.any()
        and not any(np.ptp(field, axis=0).any() for field in (tank.bed, setup.initial_elevation))
    )


def _with_calibration_of(carried: SetupText, setup: Setup) -> Setup:
    values = document.parse(carried.toml)
    sections = {key: values[key] for key in CALIBRATION_SECTIONS if key in values}
    text = SetupText(setup.text.toml, {**carried.files, **setup.text.files})
    return parse_setup(text, sections, setup.name)
