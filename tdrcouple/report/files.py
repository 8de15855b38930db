"""The files that a run leaves in its output folder."""

import os
from pathlib import Path

from tdrcouple.basics.errors import TdrcoupleError
from tdrcouple.report.result import Result


def write_results(result: Result, folder: Path) -> None:
    write_whole(folder / "result.json", result.to_json().encode())


def write_whole(path: Path, data: bytes) -> None:
    """Replace the file in one step, so that a full disk or a kill leaves the old one."""
    partial = path.with_name(f".{path.name}.{os.getpid()}")
    try:
        partial.write_bytes(data)
        partial.replace(path)
    except OSError as error:
        raise TdrcoupleError(
            f"Cannot write {path}: {error.strerror}. Check the folder and the free space, and run again; "
            "stored runs are not repeated."
        ) from None
    finally:
        partial.unlink(missing_ok=True)
