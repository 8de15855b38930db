"""Text files as people save them: any byte-order mark, UTF-16, a Windows code page, any line ending."""

import codecs
from pathlib import Path

from tdrcouple.basics.errors import StudyError, suggest

MOST_FILE_BYTES = 1_000_000_000

_MARKS = (  # UTF-32 first: its little-endian mark begins with that of UTF-16
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(path: Path, key: str = "", most: int = MOST_FILE_BYTES) -> bytes:
    """The contents of a user's file. `key` is the study key that names it, for errors."""
    where = f"{key}: " if key else ""
    try:
        if path.exists() and not path.is_file():
            raise StudyError(f"{where}{path} is not a file. Name a file.")
        if (size := path.stat().st_size) > most:
            raise StudyError(f"{where}{path} has {size:,} bytes; the limit is {most:,}. Use a smaller file.")
        return path.read_bytes()
    except FileNotFoundError:
        beside = [each.name for each in path.parent.glob("*")]
        hint = suggest(path.name, beside) if beside else "Check the path."
        raise StudyError(f"{where}{path} does not exist. {hint}") from None
    except (OSError, ValueError) as error:
        raise StudyError(f"{where}cannot read {path}: {error}.") from None


def read_text(path: Path, key: str = "", most: int = MOST_FILE_BYTES) -> str:
    """The text of a user's file, with plain newlines."""
    try:
        return decode(read_bytes(path, key, most))
    except ValueError:
        where = f"{key}: " if key else ""
        raise StudyError(f"{where}{path} is not text in a known encoding. Save it as UTF-8.") from None


def decode(data: bytes) -> str:
    """Text from bytes, or ValueError. What is not Unicode is read as Windows-1252, which keeps ASCII."""
    if encoding := _unicode_encoding(data):
        text = data.decode(encoding)
    else:
        try:
            text = data.decode("utf-8")
        except UnicodeDecodeError:
            text = data.decode("cp1252", errors="replace")
    if "\0" in text:
        raise ValueError("binary data")
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n").removesuffix("\x1a")


def _unicode_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:4096]
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 > 8 * min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    return None
