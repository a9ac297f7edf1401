"""When each recording of a survey began."""

import math
import posixpath
from collections.abc import Mapping
from datetime import UTC, datetime, timedelta, tzinfo
from functools import lru_cache
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

from skwind._audio.clock import NamePattern, fixed_zone, time_in_name
from skwind._audio.fingerprint import opening_of
from skwind._validation.parameters import is_number
from skwind.batch._find.recorders import recorder_of

_AGREEMENT = timedelta(seconds=5)  # A recorder names its file a moment before it starts.
_LARGEST_OFFSET = 1e10  # seconds: three centuries
# A clock that has lost its setting starts from 1 January of one of these years.
_UNIX_EPOCH, _LATER_EPOCHS = 1970, (1980, 2000, 2001)
UNSET_CLOCK = "the recorder's clock"  # begins the note on such a recording

_compiled = lru_cache(NamePattern)


class ClockSettings(NamedTuple):
    """Those by which one recording's start was read. None is a setting that was never given."""

    timezone: str | None = None
    offset: float | None = None
    name_pattern: str | None = None


class Start(NamedTuple):
    """When a recording began, any notes on that, and how it was read."""

    began: datetime | None
    notes: list[str]
    settings: ClockSettings


class Clock:
    """Reads start times by the user's settings; see `detect_files`."""

    def __init__(
        self,
        timezone: str | tzinfo | None,
        offset: float | Mapping[str, float] | None,
        name_pattern: str | None,
    ) -> None:
        self._zone = parse_zone(timezone)
        self._pattern = name_pattern
        if name_pattern is not None:
            _compiled(name_pattern)  # A wrong one is refused before any work is done.
        self._earlier: dict[tuple[str, str], ClockSettings] = {}
        self._offsets = dict(offset) if isinstance(offset, Mapping) else {}
        if not isinstance(offset, Mapping | None):
            self._offsets[""] = offset
        self.unused_offsets = set(self._offsets) - {""}
        for seconds in self._offsets.values():
            if (
                not is_number(seconds)
                or not math.isfinite(seconds)
                or abs(seconds) > _LARGEST_OFFSET
            ):
                raise ValueError(f"clock_offset={seconds!r} is not allowed: give seconds.")

    def remember(self, name: str, fingerprint: str, settings: ClockSettings) -> None:
        """Keep a recording's earlier settings, except where this clock has its own for it.

        A file that has been renamed does not keep them, as its new name may be the correction.
        """
        self._earlier[_settings_key(name, fingerprint)] = settings

    def start(self, name: str, fingerprint: str, header: Mapping[str, Any]) -> Start:
        """The start of the recording in a file."""
        earlier = self._earlier.get(_settings_key(name, fingerprint), ClockSettings())
        # Each recorder's names may need their own pattern, so only one that fits is kept.
        patterns = filter(None, (self._pattern, earlier.name_pattern))
        pattern = next((own for own in patterns if _compiled(own).time_in(name)), None)
        began, notes = _by_own_clock(name, header, pattern or self._pattern)
        if began is None:
            return Start(None, notes, earlier)

        offset = self._offset(name, header["recorder"], earlier.offset)
        began += timedelta(seconds=offset or 0)
        zone = self._zone or parse_zone(earlier.timezone)
        local = began.replace(tzinfo=began.tzinfo or zone)
        converted = in_zone(began, zone)
        zone_text = None if zone is None else zone_name(converted) or f"{converted:%z}"
        settings = ClockSettings(zone_text, offset, pattern)

        advice = "clock_offset corrects it"
        if began.year <= _UNIX_EPOCH:
            note = f"{UNSET_CLOCK} was not set ({began:%Y-%m-%d %H:%M:%S}), so it has no clock time"
            return Start(None, [*notes, f"{note}; {advice}"], settings)
        if began.year in _LATER_EPOCHS and began.month == 1:
            notes.append(f"{UNSET_CLOCK} was probably not set ({began:%Y-%m-%d}); {advice}")
        if local.utcoffset() != local.replace(fold=1).utcoffset():
            notes.append(f"the clocks of {zone} changed then, so its time may be an hour out")
        return Start(converted, notes, settings)

    def _offset(self, name: str, recorder: str | None, otherwise: float | None) -> float | None:
        """That of the recorder, or else of the deepest folder that has one, or else of all."""
        *folders, _ = name.split("/")
        for key in [recorder_of(name, recorder or ""), *reversed(folders)]:
            if key in self._offsets:
                self.unused_offsets.discard(key)
                return float(self._offsets[key])
        return float(self._offsets[""]) if "" in self._offsets else otherwise


def _settings_key(name: str, fingerprint: str) -> tuple[str, str]:
    """It stays the same if an interrupted copy is completed, or a WAV is converted to FLAC."""
    stem, _ = posixpath.splitext(posixpath.basename(name))
    return opening_of(fingerprint), stem


def _by_own_clock(
    name: str, header: Mapping[str, Any], pattern: str | None
) -> tuple[datetime | None, list[str]]:
    """The start that the recorder wrote in the name or the header, and any notes on it."""
    notes = []
    stated = header["header_time"] or header["origination"]
    in_header = datetime.fromisoformat(stated) if stated else None
    by_pattern = None
    if pattern:
        by_pattern = _compiled(pattern).time_in(name)
        if by_pattern is None:
            notes.append("its name does not fit name_pattern")
    in_name = by_pattern or time_in_name(posixpath.basename(name))
    if in_header is None or in_name is None:
        return in_header or in_name, notes

    apart = _apart(in_name, in_header)
    if apart <= _AGREEMENT:
        # The header may add a fraction of a second, and the name a zone.
        return in_header.replace(tzinfo=in_header.tzinfo or in_name.tzinfo), notes

    conflict = f"its name and its header give times that are {apart} apart"
    # An editor may have set a Broadcast WAV's time on export, so the name is preferred.
    if header["header_time"] is None or by_pattern is not None:
        notes.append(f"{conflict}; the name's was used")
        return in_name, notes
    notes.append(f"{conflict}; the header's was used, and name_pattern takes the name's")
    return in_header, notes


def in_zone(time: datetime, zone: tzinfo | None) -> datetime:
    """A time converted to ``zone``, if that is given. One without a zone is taken to be in it."""
    if zone is None:
        return time
    # Converting through UTC turns a time that the clocks skipped into one that they showed.
    return time.replace(tzinfo=time.tzinfo or zone).astimezone(UTC).astimezone(zone)


def later(began: datetime, seconds: float) -> datetime:
    """The time so many real seconds on, also where the clocks change meanwhile."""
    step = timedelta(seconds=seconds)
    if began.tzinfo is None:
        return began + step
    return (began.astimezone(UTC) + step).astimezone(began.tzinfo)


def zone_name(began: datetime | None) -> str:
    """The name of a time's zone, if that follows daylight saving. ISO 8601 keeps only an offset."""
    zone = began and began.tzinfo
    return getattr(zone, "key", None) or getattr(zone, "zone", "")  # zoneinfo's, or pytz's


def parse_start(text: str, zone: str) -> datetime | None:
    """A start time as the store keeps it; None if there is none, or it is not ISO 8601."""
    try:
        began = datetime.fromisoformat(text)
    except ValueError:
        return None
    return began.astimezone(ZoneInfo(zone)) if zone and began.tzinfo else began


def event_time(began: datetime | None, start: float) -> str:
    """The column ``time`` of an event that starts so many seconds into its recording."""
    if began is None:
        return ""
    return later(began, round(start, 3)).isoformat(timespec="milliseconds")


def _apart(in_name: datetime, in_header: datetime) -> timedelta:
    if in_name.tzinfo and in_header.tzinfo:
        return abs(in_name - in_header)
    # A name without a zone may be in the header's zone, or in UTC.
    readings = [in_header]
    if in_header.tzinfo:
        readings.append(in_header.astimezone(UTC))
    wall_time = in_name.replace(tzinfo=None)
    return min(abs(wall_time - time.replace(tzinfo=None)) for time in readings)


def parse_zone(text: str | tzinfo | None) -> tzinfo | None:
    """The zone that the parameter ``timezone`` means."""
    if not isinstance(text, str):
        return text
    try:
        offset = text.upper().removeprefix("UTC") or "Z"
        return fixed_zone(offset) or ZoneInfo(text)
    except (ValueError, KeyError, OSError):
        raise ValueError(
            f"timezone={text!r} is unknown: give an offset such as +13:00, or a name such as "
            "Pacific/Auckland."
        ) from None
