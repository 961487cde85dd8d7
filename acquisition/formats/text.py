"""Text in whatever encoding an editor, a logger or a spreadsheet saved it."""

import codecs
import logging
import re
import unicodedata
from collections.abc import Collection
from pathlib import Path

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

_CODE_PAGES = (
    *("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1257", "iso8859_2", "iso8859_15"),
    *("mac_roman", "cp850", "cp437", "cp866", "koi8_r", "cp932", "gb18030", "cp950", "cp949"),
)
_SAMPLE_BYTES = 65536
_ENOUGH_FOR_STATISTICS = 40  # bytes outside ASCII
_HIGH_BYTES = re.compile(rb"[\x80-\xff]+")
_NON_LATIN_WORD = re.compile(rb"[\x80-\xff]{4}")
# A word of everyday letters. Any Korean word could be Chinese, though seldom a long one.
_EVERYDAY_WORDS = {
    "cp1251": re.compile(rb"[\xa8\xc0-\xdf]?[\xb8\xe0-\xff]+"),
    "cp949": re.compile(rb"(?:[\xb0-\xc8][\xa1-\xfe]){3,}"),
    "gb18030": re.compile(rb"(?:[\xa1\xa3\xb0-\xd7][\xa1-\xfe])+"),
}
_NOT_WESTERN = re.compile(r"[^\x00-\x7f\xa0§©°±²³µ·À-ÿŒœ€…\u2013\u2014\u2018-\u201e]|[À-ÿ]{4}")


def read_text(data: bytes, name: str, expected: Collection[str] = ()) -> str:
    """Decode a file, with "\\n" for every kind of line end and no byte-order mark.

    A legacy code page is not marked in the file. Words that are `expected` in it settle which.
    """
    check_size(len(data), name)
    encoding = _unicode_encoding(data)
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding:
            raise InputError(
                f"{name} is damaged or cut off at byte {error.start} of its {encoding.upper()} "
                "text. Save it again as UTF-8."
            ) from error
        text = _decode_legacy(data, name, expected)
    text = text.lstrip("\ufeff").rstrip(_PADDING)
    if _CONTROL.search(text):
        raise InputError(f"{name} is not a text file. Save it as plain text, such as UTF-8.")
    return re.sub(r"\r+\n|\r", "\n", text) if "\r" in text else text


def read_text_file(path: Path, expected: Collection[str] = ()) -> str:
    """As `read_text`, refusing an oversized file before it is read."""
    check_size(path.stat().st_size, str(path))
    return read_text(path.read_bytes(), str(path), expected)


def is_text(head: bytes) -> bool:
    """Whether a file that begins with these bytes can be text."""
    text = head.decode(_unicode_encoding(head) or "latin-1", errors="replace")
    return not _CONTROL.search(text.rstrip(_PADDING))


def check_size(size: int, name: str) -> None:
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


def _decode_legacy(data: bytes, name: str, expected: Collection[str]) -> str:
    """Words that are `expected` settle the code page. Without any, a doubtful guess is reported."""
    sample = data[:_SAMPLE_BYTES]
    page = _page_with(expected, sample) or _likeliest_page(sample)
    if not expected:
        _report_guess(sample.decode(page, errors="replace"), name)
    return data.decode(page, errors="replace")


def _page_with(expected: Collection[str], sample: bytes) -> str | None:
    words = [unicodedata.normalize("NFC", word) for word in expected if not word.isascii()]
    for page in _CODE_PAGES if words else ():
        text = sample.decode(page, errors="replace")
        if all(word in text for word in words):
            return page
    return None


def _likeliest_page(sample: bytes) -> str:
    if _is_utf8_but_for_strays(sample):
        return "utf-8"
    # Statistical detection is unreliable on a few accents, and on a few words of any script.
    if not _NON_LATIN_WORD.search(sample):
        return "cp1252"
    words = _HIGH_BYTES.findall(sample)
    if sum(map(len, words)) < _ENOUGH_FOR_STATISTICS:
        for page, everyday in _EVERYDAY_WORDS.items():
            if all(map(everyday.fullmatch, words)):
                return page
    from charset_normalizer import from_bytes

    best = from_bytes(sample, cp_isolation=list(_CODE_PAGES)).best()
    return best.encoding if best else "cp1252"


def _is_utf8_but_for_strays(sample: bytes) -> bool:
    text = sample.decode("utf-8", errors="replace")
    strays = text.count("\ufffd")
    return sum(not letter.isascii() for letter in text) >= 2 * strays > 0


def _report_guess(text: str, name: str) -> None:
    for number, line in enumerate(text.splitlines(), start=1):
        if _NOT_WESTERN.search(line):
            logging.getLogger("tankscope").warning(
                "%s is not UTF-8, and line %d is read as %r. If that is wrong, save it as UTF-8.",
                *(name, number, line.strip()[:60]),
            )
            return
