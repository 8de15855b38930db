"""The store's file: making it, refusing one that is not sound, and explaining SQLite's errors."""

import os
import sqlite3
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from tdrcouple.basics.errors import StoreError

FORMAT = 1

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


class Database:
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
