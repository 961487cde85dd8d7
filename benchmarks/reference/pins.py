"""The bounds in pins.toml, which scores must keep. Speed is the machine's, and is never pinned."""

from pathlib import Path

import tomlkit

PINS = Path(__file__).with_name("pins.toml")
SPREAD, SPEED = "spread_over_error", "frames_per_second"
MARGIN = 1.05  # for other processors' rounding
HONEST_SPREAD = (0.7, 1.5)  # a spread's bounds close in on these, and no further

Scores = dict[str, dict[str, float]]


def breaches(scores: Scores, path: Path = PINS) -> list[str]:
    """A line for each score that is out of bounds or has no pin, and each pin with no score."""
    pins = tomlkit.parse(path.read_text()).unwrap()
    lines = []
    for case, figures in scores.items():
        pinned = pins.get(case, {})
        for name in sorted({*figures, *pinned} - {SPEED}):
            if name not in pinned:
                lines.append(f"{case}: {name} has no pin. Add one with --pin.")
            elif name not in figures:
                lines.append(f"{case}: {name} is pinned, but the result does not give it.")
            else:
                low, high = pinned[name] if name == SPREAD else (0, pinned[name])
                if not low <= figures[name] <= high:
                    lines.append(f"{case}: {name} is {figures[name]}, outside {low} to {high}.")
    return lines


def tighten(scores: Scores, path: Path = PINS) -> None:
    """Moves each pin to a margin from its score, unless that would loosen it."""
    pins = tomlkit.parse(path.read_text())
    for case, figures in scores.items():
        pinned = pins.setdefault(case, tomlkit.table())
        for name, value in figures.items():
            below, above = (float(f"{each:.3g}") for each in (value / MARGIN, value * MARGIN))
            if name == SPREAD:
                low, high = min(below, HONEST_SPREAD[0]), max(above, HONEST_SPREAD[1])
                old_low, old_high = pinned.get(name, (low, high))
                pinned[name] = [max(low, old_low), min(high, old_high)]
            elif name != SPEED:
                pinned[name] = min(above, pinned.get(name, above))
    path.write_text(tomlkit.dumps(pins))
