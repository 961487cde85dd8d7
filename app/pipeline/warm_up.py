"""Frames of still water, of the kind that a source gives."""

from collections.abc import Iterator

import numpy as np

from acquisition.source import DepthFrame, Frame, GaugeFrame, GriddedFrame, SourceInfo
from app.setup import Setup

_TIMES = (0.0, 1 / 30, 2 / 30, 3 / 30)
_MILLIMETRES = 1000.0


def still_frames(setup: Setup, info: SourceInfo) -> Iterator[Frame]:
    grid, calibration = setup.tank.grid, setup.calibration
    for time in _TIMES:
        if info.kind == "gauges":
            depths = (gauge.name for gauge in setup.gauges if gauge.measures == "depth")
            zeros = {gauge.name: 0.0 for gauge in setup.gauges}
            yield GaugeFrame(time, zeros | dict.fromkeys(depths, setup.tank.still_depth))
        elif info.kind == "depth" and calibration is not None:
            depth = np.nan_to_num(calibration.camera.count_scale / calibration.reference)
            yield DepthFrame(time, np.rint(depth * _MILLIMETRES).astype(np.uint16), _MILLIMETRES)
        else:
            yield GriddedFrame(time, grid.x, grid.y, np.zeros(grid.shape, np.float32))
