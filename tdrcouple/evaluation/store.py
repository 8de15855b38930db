"""The SQLite store of solver runs. Rows are only ever added, each in its own transaction.

Format 1 is the table in `database`. `inputs` and `outputs` are JSON objects of numbers or lists of numbers,
`failure` is a JSON object or null, and `checksum` is the CRC-32 of the key and those three texts.
"""

import hashlib
import json
import time
import zlib
from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from tdrcouple.basics.arrays import Array
from tdrcouple.evaluation.database import Database
from tdrcouple.evaluation.runs import Failure, Run

FILE_NAME = "runs.sqlite"

_COLUMNS = "id, fingerprint, key, attempt, inputs, outputs, failure, checksum, timeout, seconds, finished"


@dataclass(frozen=True)
class StoredRun:
    id: int
    fingerprint: str
    run: Run
    timeout: float | None
    finished: float
    """Seconds since 1970."""


def key_of(inputs: Mapping[str, Array]) -> bytes:
    """Equal for exactly equal inputs, on any machine."""
    digest = hashlib.blake2b(digest_size=16)
    for name in sorted(inputs):
        values = np.asarray(inputs[name] + 0.0, dtype="<f8")  # adding zero makes −0 into 0
        digest.update(f"{name}:{values.size}:".encode() + values.tobytes())
    return digest.digest()


class Store(Database):
    """The runs in the file at `path`; with no path, in a temporary one."""

    def add(self, fingerprint: str, run: Run, timeout: float | None) -> None:
        key = key_of(run.inputs)
        failure = json.dumps(asdict(run.failure)) if run.failure else None
        texts = (_to_json(run.inputs), _to_json(run.outputs), failure)
        row = (
            fingerprint,
            key,
            run.attempt,
            *texts,
            _checksum(key, *texts),
            timeout,
            run.seconds,
            time.time(),
        )
        with self._explained():
            self._db.execute(f"INSERT INTO runs ({_COLUMNS}) VALUES (NULL, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)", row)

    def find(self, fingerprint: str, key: bytes) -> StoredRun | None:
        """The first good run at these inputs, or else the latest failed attempt."""
        order = "failure IS NOT NULL, CASE WHEN failure IS NULL THEN id ELSE -id END"
        return next(self._select(f"fingerprint = ? AND key = ? ORDER BY {order} LIMIT 1", fingerprint, key), None)

    def has_good_runs(self, fingerprint: str | None = None) -> bool:
        """Of any solver, or of one if its fingerprint is given."""
        if fingerprint is None:
            return any(self._select("failure IS NULL LIMIT 1"))
        return any(self._select("fingerprint = ? AND failure IS NULL LIMIT 1", fingerprint))

    def runs(self, fingerprint: str | None = None) -> Iterator[StoredRun]:
        """Every attempt, oldest first; of one solver if its fingerprint is given."""
        return self._select("?1 IS NULL OR fingerprint = ?1 ORDER BY id", fingerprint)

    def _select(self, condition: str, *parameters: Any) -> Iterator[StoredRun]:
        with self._explained():
            rows = self._db.execute(f"SELECT {_COLUMNS} FROM runs WHERE {condition}", parameters).fetchall()
        return (self._decoded(*row) for row in rows)

    def _decoded(self, number: int, fingerprint: str, key: bytes, attempt: int, *rest: Any) -> StoredRun:
        inputs, outputs, failure, checksum, timeout, seconds, finished = rest
        if checksum != _checksum(key, inputs, outputs, failure):
            raise self._damaged(f"run {number} fails its checksum")
        reason = Failure(**json.loads(failure)) if failure else None
        run = Run(_from_json(inputs), _from_json(outputs), reason, seconds, attempt)
        return StoredRun(number, fingerprint, run, timeout, finished)


def _to_json(values: Mapping[str, Array]) -> str:
    return json.dumps({name: np.asarray(value).tolist() for name, value in values.items()})


def _from_json(text: str) -> dict[str, Array]:
    return {name: np.asarray(value, dtype=float) for name, value in json.loads(text).items()}


def _checksum(key: bytes, *texts: str | None) -> int:
    return zlib.crc32(f"{key!r}{''.join(str(text or '') for text in texts)}".encode())
