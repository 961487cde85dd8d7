"""From sources and sweeps to jobs, each with a result's name of its own."""

import itertools
import math
import os
import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from acquisition.source import SetupText, SourceOptions
from acquisition.sources.catalogue import camera_named
from app.batch.jobs import Job, JobInputs, JobRecords
from app.runs.opening import read_setup
from app.setup import document
from app.setup.document import expand
from assimilation.errors import InputError

MAX_JOBS = 100_000
_MAX_NAME_BYTES = 200


@dataclass(frozen=True)
class BatchRequest:
    """What the user asked for. `sweeps` gives each swept key its values."""

    sources: Sequence[str]
    setup: Path | None
    overrides: Mapping[str, Any]
    sweeps: Mapping[str, Sequence[Any]]
    options: SourceOptions
    frames: slice
    seconds: float | None


def parse_sweeps(assignments: Sequence[tuple[str, str]]) -> dict[str, list[Any]]:
    """Each `KEY=A,B` as its distinct values. A key given twice has those of both."""
    sweeps: dict[str, list[Any]] = {}
    for key, text in assignments:
        values = document.parse_value(f"[{text}]")
        if not isinstance(values, list):
            values = [document.parse_value(part.strip()) for part in text.split(",")]
        if not values or "" in values:
            raise InputError(f"--sweep {key} has an empty value. Give {key}=A,B.")
        sweeps[key] = list({repr(each): each for each in sweeps.get(key, []) + values}.values())
    return sweeps


def plan(request: BatchRequest, records: JobRecords) -> list[Job]:
    """The jobs, source by source. A setting that cannot be used stops the batch here."""
    sources = {_locate(label): label for label in request.sources}
    count = len(sources) * math.prod(map(len, request.sweeps.values()))
    if count > MAX_JOBS:
        raise InputError(f"The batch has {count:,} jobs. Split it into parts of {MAX_JOBS:,}.")
    combinations = itertools.product(*request.sweeps.values())
    variants = [dict(zip(request.sweeps, values, strict=True)) for values in combinations]
    settings = [(swept, *_settings(request, swept)) for swept in variants]
    names = _Names(list(sources), records)
    jobs = []
    for (source, label), (swept, setup, overrides) in itertools.product(sources.items(), settings):
        inputs = JobInputs(
            source, setup, overrides, request.options, request.frames, request.seconds
        )
        jobs.append(Job(label, swept, inputs, inputs.fingerprint(), names.take(source, swept)))
    return jobs


def _locate(source: str) -> str:
    """Workers have other working folders, so files go by their absolute paths."""
    if camera_named(source):
        raise InputError("A batch cannot read a camera. Record it first, with tankscope record.")
    return source if source.startswith("sim:") else os.path.normpath(Path(source).absolute())


def _settings(
    request: BatchRequest, swept: Mapping[str, Any]
) -> tuple[SetupText | None, dict[str, Any]]:
    """The whole setup, or without a setup file the changes to each source's own."""
    overrides = {**request.overrides, **expand(swept)}
    if request.setup is not None:
        return read_setup(request.setup, overrides).text, {}
    return None, {
        key: Path(value).absolute() if document.names_local_file(value) else value
        for key, value in overrides.items()
    }


class _Names:
    """`wave.nc`, or `wave_members=64.nc`; with the folder's name where two sources share theirs."""

    def __init__(self, sources: Sequence[str], records: JobRecords) -> None:
        self._records = records
        self._stems = Counter(Path(source).stem.casefold() for source in sources)
        self._taken: set[str] = set()
        self._inputs = {Path(source) for source in sources}

    def take(self, source: str, swept: Mapping[str, Any]) -> Path:
        """The name that this job had before, else the first that no other job has."""
        short, *others = itertools.islice(self._candidates(source, swept), 2)
        if self._records.owns(short, source, swept):
            return self._keep(short)
        ambiguous = self._stems[Path(source).stem.casefold()] > 1
        skipped = ambiguous or self._records.owns(others[0], source, swept)
        candidates = itertools.islice(self._candidates(source, swept), int(skipped), None)
        return self._keep(next(path for path in candidates if self._is_free(path, source, swept)))

    def _keep(self, path: Path) -> Path:
        self._taken.add(path.name.casefold())
        return path

    def _is_free(self, path: Path, source: str, swept: Mapping[str, Any]) -> bool:
        if path.name.casefold() in self._taken or path in self._inputs:
            return False
        return self._records.owns(path, source, swept) or not self._records.is_claimed(path)

    def _candidates(self, source: str, swept: Mapping[str, Any]) -> Iterator[Path]:
        path, folder = Path(source), self._records.out_dir
        values = [f"{key.removeprefix('filter.')}={value}" for key, value in swept.items()]
        yield folder / f"{_plain(path.stem, *values)}.nc"
        longer = _plain(path.parent.name, path.stem, *values)
        yield folder / f"{longer}.nc"
        for number in itertools.count(2):
            yield folder / f"{longer}_{number}.nc"


def _plain(*parts: str) -> str:
    name = re.sub(r"[^\w.=+-]+", "-", "_".join(filter(None, parts))).lstrip(".-") or "result"
    return name.encode()[:_MAX_NAME_BYTES].decode(errors="ignore")
