"""A text file's bytes as UTF-8.

A byte-order mark or the zeros of UTF-16 show the encoding, and bytes that are valid UTF-8 are almost surely that.
Only a Windows code page has to be guessed, and then the user is told.
"""

import codecs
import re

from dyncal_pymc.errors import DataError, option_hint, quoted

# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp932", "gbk", "cp949", "cp950"]
# How much of the start of a file is looked at to tell its kind.
HEAD_LENGTH = 4096


def _evident_encoding(content: bytes) -> str | None:
    """The encoding that a byte-order mark shows, or the zeros of UTF-16 without one."""
    for mark, encoding in BYTE_ORDER_MARKS.items():
        if content.startswith(mark):
            return encoding
    even_bytes = content[0:HEAD_LENGTH:2]
    odd_bytes = content[1:HEAD_LENGTH:2]
    for encoding, high, low in (("utf-16-le", odd_bytes, even_bytes), ("utf-16-be", even_bytes, odd_bytes)):
        if high.count(0) > 0.6 * len(high) and low.count(0) < 0.1 * len(low):
            return encoding
    return None


def _is_damaged_utf8(content: bytes) -> bool:
    """Whether bytes that are not valid UTF-8 are mostly so, in which case no code page would give their text."""
    text = content.decode(errors="replace")
    invalid = text.count("\ufffd")
    beyond_ascii = len(text) - len(text.encode("ascii", "ignore"))
    return beyond_ascii >= 2 * invalid


def _guess_code_page(content: bytes) -> str:
    """Western text has its accents and signs one or two at a time. Other scripts are left to charset-normalizer."""
    words = re.findall(rb"[A-Za-z]{0,20}[\x80-\xff][@-\xff ]{0,200}", content)[:2000]
    sample = b" ".join(dict.fromkeys(words))
    # Three such bytes in a row, or one that cp1252 does not define.
    if not re.search(rb"[\x80-\xff]{3}|[\x81\x8d\x8f\x90\x9d]", sample):
        return "cp1252"
    from charset_normalizer import from_bytes

    best = from_bytes(sample, cp_isolation=CODE_PAGES).best()
    return "cp1252" if best is None else best.encoding


def _decoded(content: bytes, encoding: str, source: str) -> str:
    try:
        return content.decode(encoding)
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise DataError(
            f"{source}, line {line}: this is not {encoding} text. Name the encoding with {option_hint('encoding')}, "
            "or save it as UTF-8."
        ) from None
    except (LookupError, UnicodeError, TypeError):
        raise DataError(f"encoding cannot be {quoted(encoding)}. Give one such as utf-8, utf-16 or cp1252.") from None


def _decode_unmarked(content: bytes, source: str) -> tuple[str, str]:
    """UTF-8 if it can be, and otherwise a code page."""
    try:
        return _decoded(content, "utf-8", source), "UTF-8"
    except DataError:
        if _is_damaged_utf8(content):
            raise
    code_page = _guess_code_page(content)
    description = f"{code_page} (a guess). If labels look wrong, give {option_hint('encoding')}"
    return _decoded(content, code_page, source), description


def as_utf8(content: bytes, source: str, encoding: str | None) -> tuple[bytes, str]:
    """The text in UTF-8, and how to tell the user of its encoding."""
    if encoding is None and content.isascii() and re.fullmatch(rb"[\t\n\r -~]*", content[:HEAD_LENGTH]):
        return content, "UTF-8"

    encoding = encoding or _evident_encoding(content)
    if encoding:
        text = _decoded(content, encoding, source)
        description = encoding.upper() if encoding.lower().startswith("utf") else encoding
    else:
        text, description = _decode_unmarked(content, source)

    head = text[:HEAD_LENGTH]
    control_characters = re.findall(r"[\x01-\x08\x0e-\x19]", head)
    if len(control_characters) > 0.03 * len(head) + 2:
        raise DataError(f"{source}: this is not a text file. Give CSV, TSV, xlsx or Parquet.")
    return text.lstrip("\ufeff").encode(errors="replace"), description
