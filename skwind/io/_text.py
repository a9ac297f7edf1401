"""Read and write text, in the encodings that Windows, spreadsheets and editors use."""

import codecs
import json
import os
import re
import warnings
from collections.abc import Iterable
from typing import Any

from skwind._validation.types import StrPath
from skwind.io._atomic import atomic_write

MAX_TABLE_MB = 500

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_ARCHIVE_SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")  # ZIP, as .xlsx is, and the older .xls
_BYTES_SAMPLED = 200  # to tell UTF-16 that has no byte order mark


def read_text(path: StrPath, *, encoding: str | None = None, limit_mb: int = MAX_TABLE_MB) -> str:
    """Decode a text file.

    UTF-8, UTF-16 and UTF-32 are recognised. Anything else is read in ``encoding``, or, with a
    warning, as Windows-1252.
    """
    try:
        size = os.stat(path).st_size
    except FileNotFoundError:
        raise FileNotFoundError(f"{path}: no such file; check the path") from None
    if size > limit_mb * 10**6:
        raise ValueError(
            f"{path}: {size / 10**6:.0f} MB is more than the limit of {limit_mb} MB for this kind "
            "of file; check that it is the right one"
        )
    with open(path, "rb") as file:
        data = file.read(size or limit_mb * 10**6)  # A pipe has no size.
    if data.startswith(_ARCHIVE_SIGNATURES):
        raise ValueError(f"{path}: this is a workbook or an archive, not text; save it as CSV")
    unicode = _unicode_encoding(data)
    chosen = unicode or encoding or "cp1252"
    try:
        text = data.decode(chosen).rstrip("\x00\x1a")
    except LookupError:
        raise ValueError(f"unknown encoding {encoding!r}; give one such as 'cp1250'") from None
    except UnicodeDecodeError as error:
        raise ValueError(
            f"{path}: byte {error.start} is not {chosen} text; if this is the right file, save it "
            "as UTF-8 or name its encoding"
        ) from None
    if "\x00" in text:
        raise ValueError(f"{path}: this is not text (it holds NUL bytes); is it the right file?")
    if not unicode and not encoding:
        warnings.warn(
            f"{path}: not UTF-8, so read as Windows-1252; if accents come out wrong, save it as "
            "UTF-8 or name its encoding",
            UnicodeWarning,
            stacklevel=2,
        )
    return text.replace("\ufeff", "")


def _unicode_encoding(data: bytes) -> str | None:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return encoding

    # In UTF-16, every other byte of Latin text is zero.
    sample = data[:_BYTES_SAMPLED]
    even_zeros, odd_zeros = sample[::2].count(0), sample[1::2].count(0)
    if abs(even_zeros - odd_zeros) > len(sample) / 4:
        return "utf-16-be" if even_zeros > odd_zeros else "utf-16-le"
    if data.isascii():
        return "utf-8"

    # A stray byte among good characters is damaged UTF-8, not a code page.
    text = data.decode("utf-8", "surrogateescape")
    n_stray = len(re.findall("[\udc80-\udcff]", text))
    if not n_stray:
        return "utf-8"
    n_beyond_ascii = len(re.findall("[^\x00-\x7f]", text))
    return "utf-8" if n_beyond_ascii > 3 * n_stray else None


def parse_json(text: str, path: StrPath, expected: str) -> Any:
    """Parse the text of the file at ``path``, which should be ``expected`` ("a model")."""
    try:
        return json.loads(text)
    except json.JSONDecodeError as error:
        cause = f"line {error.lineno}, column {error.colno}: {error.msg}"
    except (RecursionError, ValueError):
        cause = "it is nested too deeply, or holds too long a number"
    raise ValueError(f"{path}: not valid JSON, as {expected} must be ({cause})")


def write_text(path: StrPath, pieces: Iterable[str]) -> None:
    """Write UTF-8 text piece by piece, atomically."""
    with (
        atomic_write(path) as partial,
        open(partial, "w", encoding="utf-8", errors="backslashreplace", newline="") as file,
    ):
        file.writelines(pieces)
