"""What the names of files, arrays and topics say of their content: depth, or something else."""

import re
from collections import defaultdict
from collections.abc import Collection, Iterable

_WORD = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+")
_NUMBER = re.compile(r"[0-9]+(?:[.,][0-9]+)?")
_INFRARED = frozenset(("ir", "nir", "infra", "infrared", "irimage", "irframe", "ironly"))
# These also occur in the names of experiments, so they only tell one stream from another.
_BY_PRODUCTS = _INFRARED | {
    *("ab", "amplitude", "intensity", "gray", "grey", "thermal", "conf", "confidence", "mask"),
    *("disparity", "variance", "std", "noise", "label", "labels", "normals", "background"),
}
_LISTED = 6


def words(name: str) -> list[str]:
    """`depth`, `to` and `ir` from `depthToIR_0001`."""
    return [word.lower() for word in _WORD.findall(name)]


def says_depth(name: str) -> bool:
    return _last_clue(name) == "depth"


def says_infrared(name: str) -> bool:
    return _last_clue(name) == "infrared"


def likeliest(names: Collection[str]) -> list[str]:
    """Those of several streams that their names leave as the depth. Infrared never is."""
    left = [name for name in names if not says_infrared(name)]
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


def _last_clue(name: str) -> str:
    """The last counts, as in `/depth_camera/ir/image`; but not a target, as in `depth_to_ir`."""
    found = words(name)
    for before, word in reversed(list(zip(["", *found], found, strict=False))):
        if before != "to" and ("depth" in word or word in _INFRARED):
            return "depth" if "depth" in word else "infrared"
    return ""
