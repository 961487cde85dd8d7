"""Numbers as the operator reads them."""

import math
from collections.abc import Mapping

from assimilation.numerics.arrays import Floats

MINUS = "\N{MINUS SIGN}"
ABSENT = "\N{EN DASH}"


def number(value: float) -> str:
    """A round number, such as a tick's."""
    return f"{value + 0.0:g}".replace("-", MINUS)


def fixed(value: float, decimals: int) -> str:
    return f"{value:z.{decimals}f}".replace("-", MINUS) if math.isfinite(value) else ABSENT


def significant(value: float, digits: int = 3) -> str:
    """Without an exponent, and with no more than four decimals."""
    if value == 0 or not math.isfinite(value):
        return fixed(value, 0)
    return fixed(value, min(max(digits - 1 - math.floor(math.log10(abs(value))), 0), 4))


def measured(value: float, error: float, decimals: int) -> str:
    return fixed(value, decimals) + f" ± {fixed(error, decimals)}" * math.isfinite(error)


def water(row: Floats) -> tuple[str, ...]:
    """Height, u and v with their standard errors, and the surface's, from a probe's SI row."""
    height, u, v, height_error, u_error, v_error, u_surface, v_surface = (1e3 * row).tolist()
    return (
        f"height {measured(height, height_error, 2)} mm",
        f"u {measured(u, u_error, 1)} mm/s",
        f"v {measured(v, v_error, 1)} mm/s",
        f"surface u {fixed(u_surface, 1)}, v {fixed(v_surface, 1)} mm/s",
    )


def current(diagnostics: Mapping[str, float]) -> str:
    """A sentence, which is empty if the current is not estimated."""
    parts = [
        measured(1e3 * value, 1e3 * diagnostics.get(f"{name}_std", math.nan), 1)
        + f" mm/s along {axis}"
        for name, axis in (("current_u", "x"), ("current_v", "y"))
        if math.isfinite(value := diagnostics.get(name, math.nan))
    ]
    return f"Current {', '.join(parts)}." if parts else ""


def clock(seconds: float, decimals: int = 0) -> str:
    """`1:02.50`, with hours when there are any."""
    minutes, rest = divmod(round(max(seconds, 0), decimals), 60)
    hours, minutes = divmod(int(minutes), 60)
    tail = f"{rest:0{3 + decimals if decimals else 2}.{decimals}f}"
    return f"{hours}:{minutes:02}:{tail}" if hours else f"{minutes}:{tail}"


def brief(seconds: float) -> str:
    return f"{seconds * 1e3:.0f} ms" if seconds < 0.9995 else f"{significant(seconds, 2)} s"


def count_of(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def disk_left(free_bytes: int, seconds_left: float | None) -> str:
    free = f"{significant(free_bytes / 1e9, 2)} GB free"
    if seconds_left is None:
        return free
    if seconds_left >= 2 * 3600:
        return f"{free}\n{seconds_left / 3600:,.0f} h left"
    return f"{free}\n{seconds_left // 60:.0f} min left"
