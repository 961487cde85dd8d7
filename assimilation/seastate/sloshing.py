"""A closed tank's strongest modes, measured: damped sines, fitted to all the water at once.

Each mode has one frequency and one rate of decay, and its own amplitude at every point. So modes
closer in frequency than the record resolves are still told apart by their shapes.
"""

import math

import numpy as np
import scipy

from assimilation.numerics.arrays import Floats, Indices
from assimilation.seastate.figures import SloshingMode, WaveFigure
from assimilation.seastate.record import Complexes, FirstLook, WaveRecord

_MOST_MODES, _SHOWN_MODES = 8, 4  # the weaker ones are fitted so that they do not bias the others
_LEAST_SHARE = 0.01
_LONGEST, _SAMPLES_A_PERIOD = 60, 32  # periods that are fitted, and the frames of each at most
_POINTS, _PATTERNS = 200, 12
_STIRRED_AGAIN = 2.0  # times the least energy since the start
_SAME_SHAPE = 0.9  # correlation


def decay_of(look: FirstLook, period: float) -> Indices:
    """Places in `look`: from the greatest energy, until the water is stirred again or unseen."""
    span = max(1, round(period / look.interval))
    total = np.r_[0, np.cumsum(np.mean(look.stations**2, axis=1), dtype=float)]
    span = min(span, len(look.times))
    energy = np.pad(total[span:] - total[:-span], (span // 2, (span - 1) // 2), "edge")
    first = int(np.argmax(energy >= 0.9 * energy.max()))
    times, energy = look.times[first:], energy[first:]
    goes_on = energy <= _STIRRED_AGAIN * np.minimum.accumulate(energy) + 0.01 * energy[0]
    goes_on &= (times - times[0] <= _LONGEST * period) & (np.diff(times, prepend=times[0]) < period)
    count = len(times) if goes_on.all() else max(int(goes_on.argmin()) - span, 1)
    return first + np.arange(0, count, max(1, span // _SAMPLES_A_PERIOD))


def strongest_modes(record: WaveRecord, frames: Indices) -> tuple[list[SloshingMode], float]:
    """And the share of the variance that is left unexplained."""
    times, cells = record.times[frames] - record.times[frames[0]], record.scattered(_POINTS)
    heights = record.reduced("elevation", frames, lambda block: block[:, cells]).astype(float)
    heights -= heights.mean(axis=0)
    patterns, sizes, _ = np.linalg.svd(heights, full_matrices=False)
    series = (patterns * sizes)[:, :_PATTERNS] / np.linalg.norm(sizes)
    rates, errors, left = _fit(times, series)
    terms = _terms(times, rates)
    maps, seconds, modes = record.fitted(frames, terms), float(times[-1]), []
    for (omega, decay), (omega_error, decay_error), term, amplitudes in zip(
        rates, errors, terms.T, maps, strict=True
    ):
        power = np.mean(abs(amplitudes.ravel()[cells]) ** 2) * np.mean(abs(term) ** 2) / 2
        share, period = float(power / np.mean(heights**2)), 2 * math.pi / omega
        if share < _LEAST_SHARE or seconds < 2 * period:
            continue
        # Its rate of decay is sure once the amplitude has fallen by a fifth.
        needs = 0.2 / decay if 0 < decay * seconds < 0.2 else None
        damping = WaveFigure(decay, decay_error, needs) if decay > 2 * decay_error else None
        shape = (amplitudes * np.exp(-0.5j * np.angle(np.nansum(amplitudes**2)))).real
        shape *= np.sign(shape[record.water][0]) or 1
        timed = WaveFigure(period, period * omega_error / omega)
        modes.append(SloshingMode(timed, damping, shape, min(share, 1), _numbers(record, shape)))
    unexplained = left + 1 - float(np.sum(series**2))
    return sorted(modes, key=lambda mode: -mode.share)[:_SHOWN_MODES], unexplained


def _terms(times: Floats, rates: Floats) -> Complexes:
    return np.exp(np.outer(times, 1j * rates[:, 0] - rates[:, 1]))


def _fit(times: Floats, series: Floats) -> tuple[Floats, Floats, float]:
    """Rows of (omega, decay), their standard errors, and the variance left.

    Modes join one by one, at the peak of what is left. Amplitudes are linear, and projected out.
    """
    even, step = np.linspace(0, times[-1], len(times), retstep=True)
    omegas = 2 * np.pi * scipy.fft.rfftfreq(8 * len(times), step)
    slowest = 2 * np.pi / times[-1]

    def residuals(values: Floats) -> Floats:
        terms = _terms(times, values.reshape(-1, 2))
        design = np.c_[terms.real, terms.imag, np.ones(len(times))]
        # The ridge keeps two modes from cancelling each other at great amplitudes.
        normal = design.T @ design + 1e-4 * np.diag(np.sum(design**2, axis=0))
        return np.asarray(series - design @ np.linalg.solve(normal, design.T @ series)).ravel()

    values, left, jacobian = np.empty(0), series.ravel(), np.empty((0, 0))
    while len(values) < 2 * _MOST_MODES:
        evened = np.array([np.interp(even, times, each) for each in left.reshape(series.shape).T])
        power = np.sum(abs(scipy.fft.rfft(evened, 8 * len(times))) ** 2, axis=0) * (
            omegas > slowest
        )
        start = np.r_[values, omegas[:-1][power[:-1].argmax()], 0]
        low, high = ([slowest / 2, -slowest / 4], [omegas[-1], 4 * slowest])
        bounds = np.tile(low, len(start) // 2), np.tile(high, len(start) // 2)
        trial = scipy.optimize.least_squares(
            residuals, start, bounds=bounds, ftol=1e-4, max_nfev=20
        )
        if len(values) and left @ left - trial.fun @ trial.fun < _LEAST_SHARE / 4:
            break
        values, left, jacobian = trial.x, trial.fun, trial.jac
    # What is left is other waves and not white noise: take it as about a dozen independent numbers.
    covariance = np.linalg.pinv(jacobian.T @ jacobian) * (left @ left) / _PATTERNS
    errors = np.sqrt(abs(covariance.diagonal()))
    return values.reshape(-1, 2), errors.reshape(-1, 2), float(left @ left)


def _numbers(record: WaveRecord, shape: Floats) -> tuple[int, int] | None:
    if not record.water.all():
        return None
    cosines = scipy.fft.dctn(shape, norm="ortho") ** 2
    across, along = np.unravel_index(cosines.argmax(), cosines.shape)
    return (int(along), int(across)) if cosines.max() >= _SAME_SHAPE**2 * cosines.sum() else None
