"""Reading a user's text file, whatever program saved it."""

import codecs
import os
import re
import unicodedata
from pathlib import Path

from msfilter_core.errors import InputError

# UTF-32's little-endian mark starts with UTF-16's, so it is tried first.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CONTROL_CHARACTER = re.compile(r"[\x00-\x08\x0e-\x19]")
_CODE_PAGES = ["cp1250", "cp1251", "cp1253", "cp932", "gb18030", "cp949", "big5", "mac_roman", "cp850"]


def read_text(path: str | os.PathLike[str], limit_bytes: int) -> str:
    """The file's text, with no byte-order mark, "\\n" between lines and accents composed."""
    return decode(read_bytes(path, limit_bytes), str(path))


def read_bytes(path: str | os.PathLike[str], limit_bytes: int) -> bytes:
    """The file's content, or an InputError that says why it cannot be had."""
    try:
        file = Path(path).expanduser()
        if file.is_dir():
            raise InputError(f"{path} is a folder. Name a file in it.")
        with file.open("rb") as stream:
            # A pipe or a device reports no size, so the read is bounded as well.
            too_large = os.fstat(stream.fileno()).st_size > limit_bytes
            content = b"" if too_large else stream.read(limit_bytes + 1)
    except FileNotFoundError:
        where = "" if file.is_absolute() else f" The path is taken from {Path.cwd()}."
        raise InputError(f"{path}: no such file.{where}") from None
    except InputError:
        raise
    except (OSError, RuntimeError, ValueError) as error:
        raise InputError(f"{path} cannot be read: {getattr(error, 'strerror', None) or error}.") from None
    if too_large or len(content) > limit_bytes:
        raise InputError(f"{path} is larger than the limit of {limit_bytes / 1e6:.3g} MB.")
    return content


def decode(content: bytes, name: str, encoding: str | None = None) -> str:
    """Text from bytes. Without an `encoding`, it is worked out from the bytes themselves."""
    try:
        text = content.decode(encoding) if encoding else _detect_and_decode(content)
    except LookupError:
        raise InputError(f"'{encoding}' is not a text encoding. Try utf-8, cp1252 or shift_jis.") from None
    except UnicodeError as error:
        raise InputError(f"{name} cannot be decoded ({error}). Save it again as UTF-8.") from None
    # Old programs end a file with Ctrl-Z, and loggers pad theirs with zeros.
    text = text.lstrip("\ufeff").rstrip("\x1a\x00")
    if _CONTROL_CHARACTER.search(text):
        raise InputError(f"{name} is not a text file. Export it as plain text, in UTF-8.")
    return unicodedata.normalize("NFC", text.replace("\r\n", "\n").replace("\r", "\n"))


def _detect_and_decode(content: bytes) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if content.startswith(mark):
            return content.decode(encoding)
    # In UTF-16, every other byte of digits and Latin letters is zero.
    head = content[:4096]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) < len(head) / 20:
        return content.decode("utf-16-be" if even > odd else "utf-16-le")
    try:
        return content.decode("utf-8")
    except UnicodeDecodeError:
        return content.decode(_legacy_encoding(content), errors="replace")


def _legacy_encoding(content: bytes) -> str:
    """The likeliest code page. They all agree on digits, so only labels and comments depend on it."""
    # A lone accent, µ or ° among ASCII is too little for statistics, and is nearly always Western.
    if not re.search(rb"[\x80-\xff]{3}|[\x81\x8d\x8f\x90\x9d]", content):
        return "cp1252"
    from charset_normalizer import from_bytes

    words = b" ".join(re.findall(rb"[@-~]*[\x80-\xff][@-~\x80-\xff]*", content[:100_000]))
    best = from_bytes(words, cp_isolation=["cp1252", *_CODE_PAGES]).best()
    return best.encoding if best else "cp1252"
