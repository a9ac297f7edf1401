"""Clock times in a recorder's metadata and in the names of its files."""

import os
import re
from collections.abc import Iterable
from contextlib import suppress
from datetime import UTC, datetime, timedelta, timezone

_ISO = re.compile(r"(\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d(?:\.\d+)?)\s*(.*)")
_ZONE = re.compile(r"([+-]?)(\d\d?)(?:[:_-]?(\d\d))?")
_NAME = re.compile(
    r"""
    (?<!\d) (?P<year>(?:19|20)\d\d) (?P<dash>[-_.]?)
    # Some recorders pad a field with a space in place of a zero.
    (?P<month>[ \d]\d) (?P=dash) (?P<day>[ \d]\d)
    [_$T -]{0,3}
    (?P<hour>\d\d | (?<=[_$T -])[ ]\d) [-:._h]? (?P<minute>\d\d) [-:._m]? (?P<second>\d\d)
    (?: [.,] (?P<fraction>\d{1,9}) | _? (?P<milliseconds>\d{3}) (?=$|Z|\+) )? (?!\d)
    (?:
        _? (?:UTC|GMT) (?P<after_utc>[+-]\d\d?(?:[:_]?\d\d)?)? (?P<utc>) (?![A-Za-z\d])
      | (?P<zulu>Z) (?![A-Za-z])
        # "-01" alone is more often a running number than an offset.
      | (?P<offset> [+-](?:0\d|1[0-4]) [:_-]? (?:00|30|45) | \+(?:0\d|1[0-4]) ) (?![\d.])
    )?
    """,
    re.VERBOSE,
)
# Early AudioMoths name a file by its Unix time. This range is 2016 to 2029.
_HEXADECIMAL = re.compile(r"(5[7-9A-F]|6[0-9A-F])[0-9A-F]{6}")
_DIRECTIVES = {
    **dict.fromkeys(("%m", "%d", "%H", "%M", "%S"), r"[ \d]\d"),
    **{"%Y": r"\d{4}", "%y": r"\d\d", "%j": r"\d{3}", "%f": r"\d{1,6}", "%b": "[A-Za-z]{3}"},
    "%z": r"Z|[+-]\d\d:?\d\d",
}


def time_in_name(name: str) -> datetime | None:
    """The clock time that a recording's file name gives. The file is not opened."""
    stem, suffix = os.path.splitext(name)
    stem = stem if suffix[1:2].isalpha() else name
    stamps = []
    for found in _NAME.finditer(stem):
        fraction = found["fraction"] or found["milliseconds"] or "0"
        zone = found["offset"] or found["after_utc"] or found["zulu"] or ""
        if not zone and found["utc"] is not None:
            zone = "Z"
        stamp = "{year}-{month}-{day}T{hour}:{minute}:{second}".format_map(found.groupdict())
        stamp = stamp.replace(" ", "0")
        stamps.append(f"{stamp}.{fraction}{zone}")
    # A name of decimal digits alone is more likely a serial number.
    if _HEXADECIMAL.fullmatch(stem) and not stem.isdigit():
        stamps.append(datetime.fromtimestamp(int(stem, 16), UTC).isoformat())
    return first_time(stamps)


class NamePattern:
    """Finds a time in a path, by a pattern of ``strptime``'s directives in which * is any text."""

    def __init__(self, pattern: str) -> None:
        parts = re.split(r"(%.|\*)", pattern)
        self._directives = [part for part in parts[1::2] if part != "*"]
        given = set(self._directives)
        has_day = "%j" in given or ("%d" in given and bool(given & {"%m", "%b"}))
        complete = has_day and "%H" in given and bool(given & {"%Y", "%y"})
        if not complete or not given <= set(_DIRECTIVES) or len(given) < len(self._directives):
            raise ValueError(
                f"name_pattern={pattern!r} does not give a time: it needs a year, a day and an "
                "hour, each once, as in '%d%m%y_%H%M%S'. It may hold * and "
                f"{' '.join(_DIRECTIVES)}."
            )
        pieces = {**{name: f"({form})" for name, form in _DIRECTIVES.items()}, "*": ".*?"}
        # A time does not begin or end in the middle of a longer number.
        body = "".join(pieces.get(part, re.escape(part)) for part in parts)
        self._search = re.compile(rf"(?<!\d){body}(?!\d)")

    def time_in(self, path: str) -> datetime | None:
        """The last time in the path, which has forward slashes."""
        for found in reversed(list(self._search.finditer(path))):
            fields = [field.replace(" ", "0") for field in found.groups()]
            with suppress(ValueError):
                return datetime.strptime(" ".join(fields), " ".join(self._directives))
        return None


def first_time(stamps: Iterable[str]) -> datetime | None:
    """The first of these texts that is a time in ISO 8601, with its offset if that is stated."""
    for stamp in stamps:
        if parts := _ISO.fullmatch(stamp):
            with suppress(ValueError):
                return datetime.fromisoformat(parts[1]).replace(tzinfo=fixed_zone(parts[2]))
    return None


def fixed_zone(text: str) -> timezone | None:
    """The zone of an offset such as "Z", "+13" or "-03:30"; None for any other text."""
    if text == "Z":
        return UTC
    if parts := _ZONE.fullmatch(text):
        offset = timedelta(hours=int(parts[2]), minutes=int(parts[3] or 0))
        return timezone(-offset if parts[1] == "-" else offset)
    return None
