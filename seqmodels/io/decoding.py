"""From a table's bytes to UTF-8."""

import codecs
import re

from seqmodels.errors import InputError
from seqmodels.io.files import marked_encoding
from seqmodels.problem.sizes import check_memory

# Text in another code page, read as Windows-1252, mixes letters that no one language does.
_WESTERN_ALPHABETS = (
    "àâæçéèêëîïôœùûüÿ",
    "äöüßé",
    "áéíóúüñºª",
    "áàâãçéêíóôõúºª",
    "àèéìòù",
    "åäöæøé",
)
_WESTERN_SIGNS = (
    "€£¥¢©®™°§µ½¼¾²«»·\u00a0\u00d7\u2013\u2014\u2018\u2019\u201c\u201d\u201e\u2026\u2022"
)


def to_utf8(content: bytes, encoding: str | None, notes: list[str]) -> bytes:
    """The content in UTF-8 with no byte-order mark, and with every line ended by a line feed."""
    marked = marked_encoding(content)
    if encoding is not None:
        try:
            "".encode(encoding)
        except LookupError:
            raise InputError(f"--encoding {encoding} is unknown; give one such as cp1252") from None
    if encoding is not None or marked is not None or not content.isascii():
        check_memory("decoding the text", 4 * len(content), "split the file")
        content = _decoded(content, marked or encoding, notes).lstrip("\ufeff").encode()
    if b"\r" in content:  # a program that translates line ends twice writes two returns
        content = content.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    content = content.rstrip(b"\x1a\x00")
    if (zero := content.find(b"\x00")) >= 0:
        line = content.count(b"\n", 0, zero) + 1
        raise InputError(
            f"line {line} holds a zero byte, so this is not a text table; "
            "remove it, or save the table as CSV, xlsx or Parquet"
        )
    return content


def _decoded(content: bytes, encoding: str | None, notes: list[str]) -> str:
    try:
        return codecs.decode(content, encoding or "utf-8")
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
    if encoding is not None:
        raise InputError(f"line {line} is not {encoding} text; name the right one with --encoding")
    text = content.decode("cp1252", errors="replace")
    partly_utf8 = not content.decode("utf-8", errors="ignore").isascii()
    if partly_utf8 or not all(
        map(_is_western, set(re.findall(r"[^\s,;|\x00-@]+", text, re.ASCII)))
    ):
        raise InputError(
            f"line {line} is not UTF-8 and the code page is unclear; name it with --encoding, "
            "such as cp1252 (Western), cp1250 (Central European) or cp1251 (Cyrillic)"
        )
    notes.append("this is not UTF-8, and is read as Windows-1252; --encoding names another")
    return text


def _is_western(word: str) -> bool:
    accented = [c for c in word.lower() if not c.isascii() and c not in _WESTERN_SIGNS]
    if len(accented) > 1 and len(accented) > 0.6 * len(word):
        return False
    return any(set(accented) <= set(alphabet) for alphabet in _WESTERN_ALPHABETS)
