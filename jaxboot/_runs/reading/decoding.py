"""From bytes to text, whatever saved them."""

from __future__ import annotations

import codecs
import re
from collections.abc import Sequence
from itertools import islice

from jaxboot._core.notes import warn

_MARKS = {  # UTF-32's come first: one of them starts with UTF-16's.
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257"]
_CODE_PAGES += ["cp874", "cp932", "gbk", "cp949", "cp950"]


def as_utf8(
    content: bytes, name: str, remedy: str, encoding: str | None = None, words: Sequence[str] = ()
) -> bytes:
    """Text in UTF-8, with no byte-order mark and with Unix line ends.

    A code page has to be guessed, with a warning, unless `words` known to be in the text settle it.
    """
    encoding = encoding or _marked_encoding(content)
    if encoding is None and b"\0" in content[:4096]:
        raise ValueError(f"{name} is not text. {remedy}")
    if encoding is None and not (content.isascii() or _decodes(content, "utf-8")):
        encoding = _page_with(content, words)
        if encoding is None:
            encoding = _likely_page(content)
            warn(f"{name} is not UTF-8, and was read as {encoding}. If letters are wrong: {remedy}")
    if encoding is not None:
        try:
            content = content.decode(encoding).encode()
        except (LookupError, UnicodeError) as error:
            raise ValueError(f"Cannot read {name} as {encoding}: {error}. {remedy}") from None
    content = content.removeprefix(codecs.BOM_UTF8)
    return content.replace(b"\r\n", b"\n").replace(b"\r", b"\n") if b"\r" in content else content


def _marked_encoding(content: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if content.startswith(mark):
            return encoding
    even, odd = content[0:4096:2].count(0), content[1:4096:2].count(0)
    if max(even, odd) > max(min(len(content), 4096) / 4, 10 * min(even, odd)):
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _decodes(content: bytes, encoding: str) -> bool:
    try:
        content.decode(encoding)
    except UnicodeDecodeError:
        return False
    return True


def _page_with(content: bytes, words: Sequence[str]) -> str | None:
    telling = [word.casefold() for word in words if not word.isascii()]
    for page in _CODE_PAGES if telling else ():
        head = content[: 1 << 20].decode(page, "replace").casefold()
        if all(word in head for word in telling) and _decodes(content, page):
            return page
    return None


def _likely_page(content: bytes) -> str:
    # In the East Asian pages, a letter's second byte may be any from @ up.
    found = re.finditer(rb"[@-~]{0,20}[\x80-\xff][@-\xff]*", content[: 1 << 20])
    words = b" ".join(match[0] for match in islice(found, 1000))
    guesses = []
    # Accents here and there are too little for statistics, and nearly always Western.
    if re.search(rb"[\x80-\xff]{3}", words) or not _decodes(content, "cp1252"):
        from charset_normalizer import from_bytes

        guesses = [guess.encoding for guess in from_bytes(words, cp_isolation=_CODE_PAGES)]
    return next(page for page in [*guesses, *_CODE_PAGES, "latin-1"] if _decodes(content, page))
