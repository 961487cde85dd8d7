"""Text in a legacy code page, which nothing in the file names."""

import logging
import re
import unicodedata
from collections.abc import Collection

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


def decode_legacy(data: bytes, name: str, expected: Collection[str]) -> str:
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
