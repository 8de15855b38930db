"""The store's file: making it, refusing one that is not sound, and explaining SQLite's errors.

SQLite's write-ahead log survives a kill without a flush for each run, but needs memory that all its users share
(sqlite.org/wal.html). So it serves only on a local disk, and only while a study writes. On a network disk, and at
rest, the file uses the rollback journal.
"""

import os
import random
import sqlite3
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import Any

from tdrcouple.errors import StoreError
from tdrcouple.evaluation.disks import is_local

FORMAT = 1

_APPLICATION_ID = 0x54445243  # "TDRC"
_PATIENCE_SECONDS = 60.0  # for a lock: another study holds one for a single run's write, even on a slow network disk
_UNSHARED = "mode=ro&vfs=unix-none"  # reads a write-ahead log with neither locks nor shared memory
_SCHEMA = (
    """CREATE TABLE runs (
        id INTEGER PRIMARY KEY, fingerprint TEXT NOT NULL, key BLOB NOT NULL, attempt INTEGER NOT NULL,
        inputs TEXT NOT NULL, outputs TEXT NOT NULL, failure TEXT, checksum INTEGER NOT NULL,
        timeout REAL, seconds REAL NOT NULL, finished REAL NOT NULL)""",
    "CREATE INDEX runs_by_key ON runs (fingerprint, key)",
    f"PRAGMA application_id = {_APPLICATION_ID}",
    f"PRAGMA user_version = {FORMAT}",
)


class Database:
    def __init__(self, path: Path | None, read_only: bool = False) -> None:
        self._path = path
        self._lock = threading.RLock()  # parallel runs are recorded from joblib's thread
        self._local = path is None or is_local(path)
        self._logs_ahead = False
        with self._explained():
            if path and not self._local and _is_writable(path):
                _patiently(lambda: _leave_write_ahead_log(path))
            address = _address(path, read_only, self._local)
            self._db = sqlite3.connect(
                address, timeout=_PATIENCE_SECONDS, isolation_level=None, check_same_thread=False, uri=True
            )
            try:
                if address.endswith(_UNSHARED):
                    self._db.execute("PRAGMA locking_mode = EXCLUSIVE")
                if read_only:
                    self._db.execute("PRAGMA query_only = ON")
                else:
                    self._create_if_new()
                self._verify()
            except BaseException:
                self._db.close()
                raise

    def close(self) -> None:
        with self._explained():
            if self._logs_ahead:
                with suppress(sqlite3.Error):  # another study is still writing, and will do this
                    self._pragma("busy_timeout = 0")
                    self._pragma("journal_mode = DELETE")
            self._db.close()

    @contextmanager
    def _transaction(self) -> Iterator[None]:
        """All that is written within is kept, or none of it."""
        with self._explained(), self._db:
            if self._local and not self._logs_ahead:
                _patiently(lambda: self._pragma("journal_mode = WAL"))
                self._db.execute("PRAGMA synchronous = NORMAL")
                self._logs_ahead = True
            self._db.execute("BEGIN IMMEDIATE")
            yield

    def _rows(self, query: str, *parameters: Any) -> list[Any]:
        with self._explained():
            return self._db.execute(query, parameters).fetchall()

    def _has_table(self, name: str) -> bool:
        return bool(self._rows("SELECT 1 FROM sqlite_master WHERE name = ?", name))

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

    def _is_new(self) -> bool:
        return not self._rows("SELECT 1 FROM sqlite_master")

    def _pragma(self, name: str) -> Any:
        return self._db.execute(f"PRAGMA {name}").fetchone()[0]

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            with self._lock:
                yield
        except (sqlite3.Error, UnicodeDecodeError) as error:
            kind = getattr(error, "sqlite_errorname", "")
            if kind.startswith("SQLITE_IOERR") and kind.endswith("LOCK"):
                raise StoreError(
                    f"Cannot lock the store {self._path}. Have its disk mounted with file locks (on Lustre, the "
                    "option flock), or choose an --out folder on another disk. The stored runs are kept."
                ) from None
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


def _patiently(change_journal: Callable[[], object]) -> None:
    """SQLite does not wait for the lock that a change of journal takes."""
    deadline = time.monotonic() + _PATIENCE_SECONDS
    while True:
        try:
            change_journal()
            return
        except sqlite3.OperationalError as error:
            if not error.sqlite_errorname.startswith("SQLITE_BUSY") or time.monotonic() > deadline:
                raise
            time.sleep(random.SystemRandom().uniform(0.01, 0.1))  # two studies in step would block each other


def _leave_write_ahead_log(path: Path) -> None:
    """For a store that came with a log. Under an exclusive lock, SQLite reads it without shared memory."""
    with closing(sqlite3.connect(path, timeout=0, isolation_level=None)) as alone:
        alone.execute("PRAGMA locking_mode = EXCLUSIVE")
        found = [
            alone.execute(f"PRAGMA {name}").fetchone()[0] for name in ("application_id", "user_version", "journal_mode")
        ]
        if found == [_APPLICATION_ID, FORMAT, "wal"]:
            alone.execute("PRAGMA journal_mode = DELETE")
            Path(f"{path}-shm").unlink(missing_ok=True)


def _is_writable(path: Path) -> bool:
    return os.access(path.parent, os.W_OK) and os.access(path, os.W_OK)


def _address(path: Path | None, read_only: bool, local: bool) -> str:
    if path is None:
        return ""
    if not read_only:
        mode = "mode=rwc"
    elif _is_writable(path):
        mode = "mode=rw"  # only so can SQLite clear away the side files that reading makes
    elif Path(f"{path}-wal").exists():
        mode = "mode=ro" if local or os.name != "posix" else _UNSHARED
    else:
        mode = "immutable=1" if _expects_a_log(path) else "mode=ro"
    return f"{path.resolve().as_uri()}?{mode}"


def _expects_a_log(path: Path) -> bool:
    """By the 19th byte of SQLite's header."""
    with suppress(OSError), open(path, "rb") as file:
        return file.read(19)[18:] == b"\x02"
    return False
