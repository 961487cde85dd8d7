"""What a batch has done, kept beside its results so that a second call does only the rest."""

import json
import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from app.batch.jobs import Job, Outcome
from app.outputs import atomic_output
from assimilation.errors import InputError

VERSION = 1
FOLDER = ".batch"


class Ledger:
    """One small JSON record for each result. Workers write their drafts in `scratch`."""

    def __init__(self, out_dir: Path) -> None:
        self.out_dir = out_dir.absolute()
        self.scratch = self.out_dir / FOLDER

    def owns(self, result: Path, source: str, swept: Mapping[str, Any]) -> bool:
        """Whether an earlier call gave this name to the same job."""
        return self._read(result).get("job") == self._identity(source, swept)

    def is_claimed(self, result: Path) -> bool:
        return bool(self._read(result))

    def earlier_outcome(self, job: Job) -> Outcome | None:
        """None unless the job's result is there, whole, and made from the same inputs."""
        record = self._read(job.result)
        size = job.result.stat().st_size if job.result.is_file() else -1
        if record.get("fingerprint") != job.fingerprint or record.get("bytes") != size:
            return None
        return Outcome("up to date", record.get("summary", {}))

    def claim(self, job: Job) -> None:
        """Mark the job's name as its own, and whatever has that name as out of date."""
        self._write(job, {})

    def record(self, job: Job, outcome: Outcome) -> None:
        if outcome.status == "done" and job.result.is_file():
            made = {"fingerprint": job.fingerprint, "bytes": job.result.stat().st_size}
            self._write(job, {**made, "summary": outcome.summary})

    def remove_drafts(self, jobs: Iterable[Job]) -> None:
        """Remove what killed workers left."""
        fingerprints = {job.fingerprint for job in jobs}
        for draft in self.scratch.glob("*.nc"):
            if draft.name.partition(".")[0] in fingerprints:
                draft.unlink(missing_ok=True)

    def _identity(self, source: str, swept: Mapping[str, Any]) -> list[str]:
        """The source's place is relative, so that a campaign's folder can be moved."""
        place = os.path.relpath(source, self.out_dir) if Path(source).is_absolute() else source
        return [place, *sorted(f"{key}={value}" for key, value in swept.items())]

    def _write(self, job: Job, values: Mapping[str, Any]) -> None:
        self.scratch.mkdir(parents=True, exist_ok=True)
        record = {"version": VERSION, "job": self._identity(job.recipe.source, job.swept), **values}
        with atomic_output(self._path(job.result), force=True) as draft:
            draft.write_text(json.dumps(record), encoding="utf-8")

    def _read(self, result: Path) -> dict[str, Any]:
        try:
            record = json.loads(self._path(result).read_bytes())
            is_newer = record["version"] > VERSION
        except (OSError, ValueError, TypeError, KeyError, RecursionError):
            return {}
        if is_newer:
            raise InputError(
                f"{self.out_dir} is from a newer Tankscope. Upgrade, or use another folder."
            )
        return dict(record)

    def _path(self, result: Path) -> Path:
        return self.scratch / f"{result.stem}.json"
