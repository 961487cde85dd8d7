"""What the names of files, arrays and topics say of their content: depth, or something else."""

import re
from collections import defaultdict
from collections.abc import Collection, Iterable

_WORD = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+")
_NUMBER = re.compile(r"[0-9]+(?:[.,][0-9]+)?")
# What a camera sends beside its depth, in the same kind of pixel.
_OTHERS = frozenset(
    (
        *("ir", "nir", "infra", "infrared", "irimage", "irframe", "ironly", "thermal"),
        *("confidence", "disparity", "mask", "label", "labels", "normals"),
    )
)
# These also occur in the names of experiments, so in a file's they only tell streams apart.
_BY_PRODUCTS = _OTHERS | {
    *("ab", "amplitude", "intensity", "gray", "grey", "conf", "variance", "std", "noise"),
    "background",
}
_COLORS = frozenset(("color", "colour", "rgb"))
_LISTED = 6


def words(name: str) -> list[str]:
    """`depth`, `to` and `ir` from `depthToIR_0001`."""
    return [word.lower() for word in _WORD.findall(name)]


def says_depth(name: str) -> bool:
    return "depth" in _last_clue(name, _OTHERS)


def says_color(name: str) -> bool:
    return _last_clue(name, _OTHERS | _COLORS) in _COLORS


def says_other(name: str, is_stream: bool = False) -> bool:
    """Whether it is of infrared or the like. A stream's name is a topic's or an array's."""
    others = _BY_PRODUCTS if is_stream else _OTHERS
    return _last_clue(name, others) in others


def likeliest(names: Collection[str], are_streams: bool = False) -> list[str]:
    """Those that their names leave as the depth, which may be none."""
    left = [name for name in names if not says_other(name, are_streams)]
    shared = set.intersection(*(set(words(name)) for name in left)) if left else set()
    left = [name for name in left if not (set(words(name)) - shared) & _BY_PRODUCTS] or left
    return [name for name in left if says_depth(name)] or left


def by_pattern(names: Iterable[str]) -> dict[str, list[str]]:
    """Names that differ in their numbers alone, under a pattern such as `depth_#`."""
    groups = defaultdict(list)
    for name in names:
        groups[_NUMBER.sub("#", name).casefold()].append(name)
    return {_NUMBER.sub("#", group[0]): group for group in groups.values()}


def is_chosen(name: str, topic: str) -> bool:
    """Whether a name holds the text of --topic. `run1` does not choose `run10`."""
    return bool(re.search(rf"{re.escape(topic)}(?!(?<=\d)\d)", name, re.IGNORECASE))


def listed(names: Collection[str], last: str) -> str:
    """A few names for a message, such as `a, b or c`."""
    shown = [" ".join(name[:80].split()) for name in list(names)[:_LISTED]]
    if len(names) > _LISTED:
        shown.append(f"{len(names) - _LISTED} more")
    return f" {last} ".join(filter(None, (", ".join(shown[:-1]), *shown[-1:])))


def _last_clue(name: str, others: Collection[str]) -> str:
    """The last counts, as in `/depth_camera/ir/image`; but not a target, as in `depth_to_ir`."""
    found = words(name)
    pairs = reversed(list(zip(["", *found], found, strict=False)))
    clues = (word for before, word in pairs if before != "to")
    return next((word for word in clues if "depth" in word or word in others), "")
