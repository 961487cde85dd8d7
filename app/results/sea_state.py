"""The wave figures of a result."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from acquisition.source import Gauge
from app.results.reading import ResultFrames
from app.setup import Probe, Setup
from app.setup.sections import check_inside
from app.system.reporting import Progress, no_progress
from assimilation.numerics.arrays import Floats, Indices
from assimilation.seastate.analysis import READINGS, analyse
from assimilation.seastate.figures import SeaState
from assimilation.seastate.record import Reader, WaveRecord

_SAMPLES = 9  # frames that tell how sure the estimate is, and what was measured
_WORST_MISS = 0.3  # of the waves' standard deviation; alone it would add 4 % to Hm0
CURRENT = ("current_u", "current_u_std")


def sea_state(
    result: ResultFrames, probes: Sequence[Probe] | None = None, progress: Progress = no_progress
) -> SeaState:
    """At `probes`, or else at the setup's probes and gauges."""
    setup, frames, done = result.setup, np.arange(len(result.times)), 0
    check_inside(probes or (), setup.tank.grid)

    def read(name: str, chosen: Indices) -> Floats:
        nonlocal done
        done += len(chosen)
        progress(min(done, total), total)
        return result.read(name, chosen)

    def sampled(name: str) -> Floats:
        some = np.unique(np.linspace(0, len(frames) - 1, _SAMPLES).astype(int))
        return result.read(name, some) if result.has(name) else np.empty(0)

    record = wave_record(
        setup,
        result.times,
        read,
        (*setup.probes, *setup.gauges) if probes is None else probes,
        sampled("elevation_std"),
        np.array([result.read(name, frames) for name in CURRENT if result.has(name)]),
        bool(np.isfinite(sampled("observed_elevation")).any()),
    )
    total = READINGS[record.kind] * len(frames)
    state = analyse(record)
    if record.gauges is not None and result.has("innovation_rms"):
        misses = np.nan_to_num(result.read("innovation_rms", frames))
        if (miss := np.sqrt(np.mean(misses**2))) > _WORST_MISS * state.figures["hm0_m"].value / 4:
            state.notes.append(
                f"The filter's forecasts miss the gauges by {1e3 * miss:.1f} mm, so distrust it."
            )
    return state


def wave_record(
    setup: Setup,
    times: Floats,
    read: Reader,
    points: Iterable[Probe | Gauge],
    errors: Floats,
    current: Floats,
    saw_surface: bool,
) -> WaveRecord:
    """`errors` are some of the elevation's. `current` is [value and error, frame], or empty."""
    places, uses = {}, Counter[str]()
    for point in points:
        uses[point.name] += 1
        name = point.name if uses[point.name] == 1 else f"{point.name} ({uses[point.name]})"
        places[name] = point.x, point.y
    errors, gauges = errors[np.isfinite(errors)], None
    if setup.gauges and not saw_surface:
        gauges = [
            (each.x, each.y) for each in setup.gauges if each.measures in ("elevation", "depth")
        ]
    # Far from its gauges an estimate is unsure, and near them it still tells waves from calm.
    noise = np.quantile(errors, 0.5 if gauges is None else 0.01) if errors.size else 0.0
    is_known = len(current) == 2 and np.isfinite(current).all(axis=0).any()
    # Measured water is dispersive whatever the model. Between gauges the water is the model's.
    physics = replace(setup.physics, dispersion=True) if gauges is None else setup.physics
    return WaveRecord(
        setup.tank,
        physics,
        times,
        read,
        places,
        float(noise),
        current if is_known else None,
        gauges,
    )
