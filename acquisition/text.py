"""Text in whatever encoding an editor, a logger or a spreadsheet saved it."""

import codecs
import re
from collections.abc import Collection
from pathlib import Path

from acquisition.code_pages import decode_legacy
from assimilation.errors import InputError

MAX_TEXT_BYTES = 100_000_000

# UTF-32's little-endian mark begins with UTF-16's, so it is tried first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19]")
_PADDING = "\x00\x1a"  # loggers preallocate with NUL, and DOS ends a file with Ctrl-Z


def read_text(data: bytes, name: str, expected: Collection[str] = ()) -> str:
    """Decode a file, with "\\n" for every kind of line end and no byte-order mark.

    A legacy code page is not marked in the file. Words that are `expected` in it settle which.
    """
    _check_size(len(data), name)
    encoding = _unicode_encoding(data)
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding:
            raise InputError(
                f"{name} is damaged or cut off at byte {error.start} of its {encoding.upper()} "
                "text. Save it again as UTF-8."
            ) from error
        text = decode_legacy(data, name, expected)
    text = text.lstrip("\ufeff").rstrip(_PADDING)
    if _CONTROL.search(text):
        raise InputError(f"{name} is not a text file. Save it as plain text, such as UTF-8.")
    return re.sub(r"\r+\n|\r", "\n", text)


def read_text_file(path: Path, expected: Collection[str] = ()) -> str:
    """As `read_text`, refusing an oversized file before it is read."""
    _check_size(path.stat().st_size, str(path))
    return read_text(path.read_bytes(), str(path), expected)


def is_text(head: bytes) -> bool:
    """Whether a file that begins with these bytes can be text."""
    text = head.decode(_unicode_encoding(head) or "latin-1", errors="replace")
    return not _CONTROL.search(text.rstrip(_PADDING))


def _check_size(size: int, name: str) -> None:
    if size > MAX_TEXT_BYTES:
        raise InputError(
            f"{name} is over the limit of {MAX_TEXT_BYTES // 10**6} MB for a text file. Split it."
        )


def _unicode_encoding(data: bytes) -> str | None:
    """The encoding that a byte-order mark names, or UTF-16 when every other byte is zero."""
    if data.startswith(codecs.BOM_UTF8):
        return "utf-8"
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:512]
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) < len(head) / 16:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None
