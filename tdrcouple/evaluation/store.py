"""The SQLite store of solver runs. Rows are only ever added, each in its own transaction.

Format 1 is the table in `database`. `inputs` and `outputs` are JSON objects of numbers or lists of numbers,
`failure` is a JSON object or null, and `checksum` is the CRC-32 of the key and those three texts.

The table `rechecks` is there only if needed. For a fingerprint it gives the last run that an earlier release may have
stored, and whether a repeated run bore those runs out (1), did not (0), or is still to be made (null).

The table `fields` is there only if needed. It has a row for each field of a run, as `packed_field` encodes it, with
the CRC-32 of the run's key, the output's name and those bytes. A run and its fields are one transaction.
"""

import hashlib
import json
import time
import zlib
from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from tdrcouple.arrays import Array
from tdrcouple.evaluation.attempts import Failure, Run
from tdrcouple.evaluation.database import Database

FILE_NAME = "runs.sqlite"

_COLUMNS = "id, fingerprint, key, attempt, inputs, outputs, failure, checksum, timeout, seconds, finished"
_RECHECKS = "CREATE TABLE IF NOT EXISTS rechecks (fingerprint TEXT PRIMARY KEY, last INTEGER, sound INTEGER)"
_FIELDS = (
    "CREATE TABLE IF NOT EXISTS fields (run INTEGER, name TEXT, checksum INTEGER, packed BLOB, UNIQUE (run, name))"
)


@dataclass(frozen=True)
class StoredRun:
    id: int
    fingerprint: str
    run: Run
    timeout: float | None
    finished: float
    """Seconds since 1970."""


@dataclass(frozen=True)
class Recheck:
    held_back: int = 0
    """A solver's runs up to this id are not replayed."""
    due: bool = False
    """A repeated run may yet release them."""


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
        row = (fingerprint, key, run.attempt, *texts, _checksum(key, *texts), timeout, run.seconds, time.time())
        with self._transaction():
            added = self._db.execute(f"INSERT INTO runs ({_COLUMNS}) VALUES (NULL, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)", row)
            for name, packed in run.fields.items():
                checksum = zlib.crc32(packed, _checksum(key, name))
                self._db.execute(_FIELDS)
                self._db.execute("INSERT INTO fields VALUES (?, ?, ?, ?)", (added.lastrowid, name, checksum, packed))

    def fields(self, stored: StoredRun) -> dict[str, bytes]:
        """The packed fields of this run, by output."""
        query = "SELECT name, checksum, packed FROM fields WHERE run = ? ORDER BY rowid"
        rows = self._rows(query, stored.id) if self._has_table("fields") else []
        key = key_of(stored.run.inputs)
        for name, checksum, packed in rows:
            if not isinstance(packed, bytes) or checksum != zlib.crc32(packed, _checksum(key, name)):
                raise self._damaged(f"a field of run {stored.id} fails its checksum")
        return {name: packed for name, _, packed in rows}

    def find(self, fingerprint: str, key: bytes, after: int = 0) -> StoredRun | None:
        """The first good run at these inputs, or else the latest failed attempt; of those whose id is above `after`."""
        order = "failure IS NOT NULL, CASE WHEN failure IS NULL THEN id ELSE -id END"
        condition = f"fingerprint = ? AND key = ? AND id > ? ORDER BY {order} LIMIT 1"
        return next(self._select(condition, fingerprint, key, after), None)

    def has_good_runs(self, fingerprint: str | None = None, after: int = 0) -> bool:
        """Of any solver, or of one if its fingerprint is given."""
        if fingerprint is None:
            return any(self._select("failure IS NULL LIMIT 1"))
        return any(self._select("fingerprint = ? AND id > ? AND failure IS NULL LIMIT 1", fingerprint, after))

    def runs(self, fingerprint: str | None = None) -> Iterator[StoredRun]:
        """Every attempt, oldest first; of one solver if its fingerprint is given."""
        return self._select("?1 IS NULL OR fingerprint = ?1 ORDER BY id", fingerprint)

    def hold_back(self, fingerprint: str) -> None:
        """Hold back this solver's runs so far, unless that was done before."""
        if fingerprint not in self.rechecks():
            last = "SELECT ?1, coalesce(max(id), 0), CASE count(*) WHEN 0 THEN 1 END FROM runs WHERE fingerprint = ?1"
            with self._transaction():
                self._db.execute(_RECHECKS)
                self._db.execute(f"INSERT OR IGNORE INTO rechecks {last}", (fingerprint,))

    def judge(self, fingerprint: str, sound: bool) -> None:
        """Of two studies that judge at once, the one that found a fault prevails."""
        verdict = "UPDATE rechecks SET sound = ? WHERE fingerprint = ? AND sound IS NOT 0"
        with self._transaction():
            self._db.execute(verdict, (sound, fingerprint))

    def rechecks(self) -> dict[str, Recheck]:
        rows = self._rows("SELECT fingerprint, last, sound FROM rechecks") if self._has_table("rechecks") else []
        return {fingerprint: Recheck(0 if sound else last, sound is None) for fingerprint, last, sound in rows}

    def _select(self, condition: str, *parameters: Any) -> Iterator[StoredRun]:
        rows = self._rows(f"SELECT {_COLUMNS} FROM runs WHERE {condition}", *parameters)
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
