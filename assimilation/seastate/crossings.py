"""Single waves, from one zero down-crossing to the next, as the IAHR defines them."""

from dataclasses import dataclass

import numpy as np

from assimilation.numerics.arrays import Floats, Mask


@dataclass(frozen=True, eq=False)
class SingleWaves:
    starts: Floats
    periods: Floats
    heights: Floats

    @classmethod
    def of(cls, times: Floats, series: Floats, floor: float, longest_gap: float) -> "SingleWaves":
        """`series` is about its mean. Waves under `floor`, or with a gap, are left out."""
        times, series = times[np.isfinite(series)], series[np.isfinite(series)]
        before = np.flatnonzero((series[:-1] > 0) & (series[1:] <= 0))
        if len(before) < 2:
            return cls(*np.empty((3, 0)))
        share = series[before] / (series[before] - series[before + 1])
        crossings = times[before] + share * (times[before + 1] - times[before])
        crests, troughs = (f.reduceat(series, before + 1)[:-1] for f in (np.maximum, np.minimum))
        gaps = np.r_[0, np.cumsum(np.diff(times) > longest_gap)]
        kept = (crests - troughs > floor) & (gaps[before[1:] + 1] == gaps[before[:-1]])
        return cls(crossings[:-1][kept], np.diff(crossings)[kept], (crests - troughs)[kept])

    def __len__(self) -> int:
        return len(self.heights)

    @property
    def highest_third(self) -> float:
        return float(np.sort(self.heights)[-round(len(self) / 3) :].mean())

    def only(self, chosen: Mask) -> "SingleWaves":
        return SingleWaves(self.starts[chosen], self.periods[chosen], self.heights[chosen])
