"""The SQLite store of solver runs. Rows are only ever added, each in its own transaction.

Format 1 is the table below. `inputs` and `outputs` are JSON objects of numbers or lists of numbers,
`failure` is a JSON object or null, and `checksum` is the CRC-32 of the key and those three texts.
"""

import hashlib
import json
import os
import sqlite3
import threading
import time
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from tdrcouple.basics.arrays import Array
from tdrcouple.basics.errors import StoreError
from tdrcouple.evaluation.runs import Failure, Run

FORMAT = 1
FILE_NAME = "runs.sqlite"

_APPLICATION_ID = 0x54445243  # "TDRC"
_PATIENCE_SECONDS = 60.0
_SCHEMA = (
    """CREATE TABLE runs (
        id INTEGER PRIMARY KEY, fingerprint TEXT NOT NULL, key BLOB NOT NULL, attempt INTEGER NOT NULL,
        inputs TEXT NOT NULL, outputs TEXT NOT NULL, failure TEXT, checksum INTEGER NOT NULL,
        timeout REAL, seconds REAL NOT NULL, finished REAL NOT NULL)""",
    "CREATE INDEX runs_by_key ON runs (fingerprint, key)",
    f"PRAGMA application_id = {_APPLICATION_ID}",
    f"PRAGMA user_version = {FORMAT}",
)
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


class Store:
    """The runs in the file at `path`; with no path, in a temporary one."""

    def __init__(self, path: Path | None, read_only: bool = False) -> None:
        self._path = path
        self._lock = threading.RLock()  # parallel runs are recorded from joblib's thread
        with self._explained():
            self._db = sqlite3.connect(
                _address(path, read_only),
                timeout=_PATIENCE_SECONDS,
                isolation_level=None,
                check_same_thread=False,
                uri=True,
            )
            try:
                if read_only:
                    self._db.execute("PRAGMA query_only = ON")
                    self._verify()
                else:
                    self._create_if_new()
                    self._verify()
                    self._use_write_ahead_log()
            except BaseException:
                self._db.close()
                raise

    def close(self) -> None:
        with self._explained():
            self._db.close()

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

    def _create_if_new(self) -> None:
        if self._is_new():
            self._db.execute("BEGIN IMMEDIATE")
            if self._is_new():  # another study may have been quicker
                for statement in _SCHEMA:
                    self._db.execute(statement)
            self._db.execute("COMMIT")

    def _verify(self) -> None:
        if self._pragma("application_id") != _APPLICATION_ID:
            raise self._damaged("it is some other database")
        if (found := self._pragma("user_version")) != FORMAT:
            raise StoreError(
                f"The store {self._path} has format {found}, and this release reads format {FORMAT}. "
                "Upgrade tdrcouple, or choose another --out folder."
            )
        if (verdict := self._pragma("quick_check(1)")) != "ok":
            raise self._damaged(" ".join(verdict.split()))

    def _use_write_ahead_log(self) -> None:
        """It survives a kill without a flush for each run. SQLite does not wait for the lock it takes."""
        deadline = time.monotonic() + _PATIENCE_SECONDS
        while True:
            try:
                self._pragma("journal_mode = WAL")
                self._db.execute("PRAGMA synchronous = NORMAL")
                return
            except sqlite3.OperationalError as error:
                if error.sqlite_errorcode != sqlite3.SQLITE_BUSY or time.monotonic() > deadline:
                    raise
                time.sleep(0.05)

    def _is_new(self) -> bool:
        return self._db.execute("SELECT count(*) FROM sqlite_master").fetchone()[0] == 0

    def _pragma(self, name: str) -> Any:
        return self._db.execute(f"PRAGMA {name}").fetchone()[0]

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            with self._lock:
                yield
        except (sqlite3.Error, UnicodeDecodeError) as error:
            kind = getattr(error, "sqlite_errorname", "")
            if kind.startswith(("SQLITE_FULL", "SQLITE_IOERR", "SQLITE_CANTOPEN", "SQLITE_READONLY", "SQLITE_BUSY")):
                raise StoreError(
                    f"Cannot write the store {self._path or '(a temporary file)'}: {error}. Check that its disk "
                    "is not full and that you may write there, then run again. The stored runs are kept."
                ) from None
            raise self._damaged(str(error)) from None

    def _damaged(self, cause: str) -> StoreError:
        return StoreError(
            f"The store {self._path} is damaged or is not a tdrcouple store ({cause}). It was left as it is. "
            "Restore it from a copy, move it away, or choose another --out folder."
        )


def _address(path: Path | None, read_only: bool) -> str:
    if path is None:
        return ""
    if not read_only:
        mode = "mode=rwc"
    elif os.access(path.parent, os.W_OK) and os.access(path, os.W_OK):
        mode = "mode=rw"  # only so can SQLite clear away the side files that reading makes
    else:
        mode = "mode=ro" if Path(f"{path}-wal").exists() else "immutable=1"
    return f"{path.resolve().as_uri()}?{mode}"


def _to_json(values: Mapping[str, Array]) -> str:
    return json.dumps({name: np.asarray(value).tolist() for name, value in values.items()})


def _from_json(text: str) -> dict[str, Array]:
    return {name: np.asarray(value, dtype=float) for name, value in json.loads(text).items()}


def _checksum(key: bytes, *texts: str | None) -> int:
    return zlib.crc32(f"{key!r}{''.join(str(text or '') for text in texts)}".encode())
