"""When each recording of a survey began."""

import math
import posixpath
from collections.abc import Mapping
from datetime import UTC, datetime, timedelta, tzinfo
from zoneinfo import ZoneInfo

from skwind._audio.clock import NamePattern, fixed_zone, time_in_name
from skwind._validation.parameters import is_number
from skwind.batch._find.recorders import recorder_of

_AGREEMENT = timedelta(seconds=5)  # A recorder names its file a moment before it starts.
_LARGEST_OFFSET = 1e10  # seconds: three centuries
# A clock that has lost its setting starts from 1 January of one of these years.
_UNIX_EPOCH, _LATER_EPOCHS = 1970, (1980, 2000, 2001)
UNSET_CLOCK = "the recorder's clock"  # begins the note on such a recording


class Clock:
    """Reads start times by the user's settings; see `detect_files`."""

    def __init__(
        self,
        timezone: str | tzinfo | None,
        offset: float | Mapping[str, float],
        name_pattern: str | None,
    ) -> None:
        self.zone = parse_zone(timezone)
        self._pattern = None if name_pattern is None else NamePattern(name_pattern)
        self._offsets = dict(offset) if isinstance(offset, Mapping) else {"": offset}
        self.unused_offsets = set(self._offsets) - {""}
        for seconds in self._offsets.values():
            if (
                not is_number(seconds)
                or not math.isfinite(seconds)
                or abs(seconds) > _LARGEST_OFFSET
            ):
                raise ValueError(f"clock_offset={seconds!r} is not allowed: give seconds.")

    def start(
        self, name: str, header: str | None, origination: str | None, recorder: str | None
    ) -> tuple[datetime | None, list[str]]:
        """A recording's start, and any notes on it. The header's two times are in ISO 8601."""
        began, notes = self._by_own_clock(name, header, origination)
        if began is None:
            return None, notes

        began += timedelta(seconds=self._offset(name, recorder))
        advice = "clock_offset corrects it"
        if began.year <= _UNIX_EPOCH:
            note = f"{UNSET_CLOCK} was not set ({began:%Y-%m-%d %H:%M:%S}), so it has no clock time"
            return None, [*notes, f"{note}; {advice}"]
        if began.year in _LATER_EPOCHS and began.month == 1:
            notes.append(f"{UNSET_CLOCK} was probably not set ({began:%Y-%m-%d}); {advice}")
        local = began.replace(tzinfo=began.tzinfo or self.zone)
        if local.utcoffset() != local.replace(fold=1).utcoffset():
            notes.append(f"the clocks of {self.zone} changed then, so its time may be an hour out")
        return in_zone(began, self.zone), notes

    def _by_own_clock(
        self, name: str, header: str | None, origination: str | None
    ) -> tuple[datetime | None, list[str]]:
        """The start that the recorder wrote in the name or the header, and any notes on it."""
        notes = []
        stated = header or origination
        in_header = datetime.fromisoformat(stated) if stated else None
        by_pattern = None
        if self._pattern:
            by_pattern = self._pattern.time_in(name)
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
        if header is None or by_pattern is not None:
            notes.append(f"{conflict}; the name's was used")
            return in_name, notes
        notes.append(f"{conflict}; the header's was used, and name_pattern takes the name's")
        return in_header, notes

    def _offset(self, name: str, recorder: str | None) -> float:
        """That of the recorder, or else of the deepest folder that has one, or else of all."""
        *folders, _ = name.split("/")
        for key in [recorder_of(name, recorder or ""), *reversed(folders)]:
            if key in self._offsets:
                self.unused_offsets.discard(key)
                return self._offsets[key]
        return self._offsets.get("", 0.0)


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
