"""A text file's bytes as UTF-8. Only a code page has to be guessed, and then the user is told."""

import codecs
import re

from dyncal_pymc.errors import DataError, quoted

MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp932", "gbk", "cp949", "cp950"]
OPTION = 'encoding="…" (--encoding)'


def _marked(content: bytes) -> str | None:
    """The encoding that a byte-order mark shows, or the zeros of UTF-16 without one."""
    for mark, name in MARKS.items():
        if content.startswith(mark):
            return name
    head = content[:4096]
    for name, zeros, others in (("utf-16-le", head[1::2], head[::2]), ("utf-16-be", head[::2], head[1::2])):
        if zeros.count(0) > 0.6 * len(zeros) and others.count(0) < 0.1 * len(others):
            return name
    return None


def _code_page(content: bytes) -> str:
    """Western text has its accents and signs one or two at a time. Other scripts are left to charset-normalizer."""
    sample = b" ".join(dict.fromkeys(re.findall(rb"[A-Za-z]{0,20}[\x80-\xff][@-\xff ]{0,200}", content)[:2000]))
    if not re.search(rb"[\x80-\xff]{3}|[\x81\x8d\x8f\x90\x9d]", sample):
        return "cp1252"
    from charset_normalizer import from_bytes

    best = from_bytes(sample, cp_isolation=CODE_PAGES).best()
    return "cp1252" if best is None else best.encoding


def decode(content: bytes, source: str, encoding: str | None) -> tuple[bytes, str]:
    """The text in UTF-8, and how to tell the user of its encoding."""
    if encoding is None and content.isascii() and re.fullmatch(rb"[\t\n\r -~]*", content[:4096]):
        return content, "UTF-8"
    name, doubt = encoding or _marked(content) or "utf-8", ""
    try:
        try:
            text = content.decode(name)
        except UnicodeDecodeError:
            # A file that is mostly UTF-8 has been damaged, and no code page would give its text.
            lenient = content.decode(errors="replace")
            wrong = lenient.count("\ufffd")
            if encoding or _marked(content) or len(lenient) - len(lenient.encode("ascii", "ignore")) >= 2 * wrong:
                raise
            name, doubt = _code_page(content), f", at a guess. If labels look wrong, give {OPTION}"
            text = content.decode(name)
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise DataError(
            f"{source}, line {line}: this is not {name} text. Name the encoding with {OPTION}, or save it as UTF-8."
        ) from None
    except (LookupError, UnicodeError, TypeError):
        raise DataError(f"encoding cannot be {quoted(name)}. Give one such as utf-8, utf-16 or cp1252.") from None
    head = text[:4096]
    if len(re.findall(r"[\x01-\x08\x0e-\x19]", head)) > 0.03 * len(head) + 2:
        raise DataError(f"{source}: this is not a text file. Give CSV, TSV, xlsx or Parquet.")
    return text.lstrip("\ufeff").encode(errors="replace"), (
        name.upper() if name.lower().startswith("utf") else name
    ) + doubt
