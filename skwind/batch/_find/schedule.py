"""Which part of a recording lies within chosen hours of the day, by the clock or by the sun."""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from datetime import UTC, date, datetime, time, timedelta
from functools import lru_cache
from typing import Any, NamedTuple

from astral import Observer, sun
from scipy import optimize

from skwind._annotations.intervals import Spans, merge_spans
from skwind._validation.parameters import is_number
from skwind.batch._find.clock import Clock

Hours = Sequence[str] | Sequence[Sequence[str]]

_DAY, _NOON = timedelta(days=1), timedelta(hours=12)
_HORIZON = -0.833  # degrees: the sun's centre as its edge sets, with standard refraction
_CLOCK_TIME = re.compile(r"(\d\d?):([0-5]\d)")
_SUN_TIME = re.compile(r"(sunrise|sunset)(?:([-+])(\d\d?):([0-5]\d))?")


class _TimeOfDay(NamedTuple):
    """A time of day, as an offset from "midnight", "sunrise" or "sunset"."""

    anchor: str
    offset: timedelta

    @property
    def is_morning(self) -> bool:
        return self.anchor == "sunrise" or (self.anchor == "midnight" and self.offset < _NOON)


class Schedule:
    """The hours that a run keeps to; see `detect_files`."""

    def __init__(self, hours: Hours, place: tuple[float, float] | None, clock: Clock) -> None:
        pairs: Any = [hours] if any(isinstance(item, str) for item in hours) else hours
        if any(isinstance(pair, str) or len(pair) != 2 for pair in pairs):
            raise ValueError(f"hours={hours!r} is not allowed: give a start and an end.")
        self._periods = [(_parse(start), _parse(end)) for start, end in pairs]
        self._needs_sun = any(own.anchor != "midnight" for pair in self._periods for own in pair)
        self._place = place and _check_place(place)
        self._clock = clock

    def spans(self, name: str, fingerprint: str, header: Mapping[str, Any]) -> Spans | None:
        """The seconds of a recording that are within the hours; None if all of it is."""
        began = self._clock.start(name, fingerprint, header).began
        if began is None:
            raise ValueError(
                "it has no clock time, so its hours of the day are unknown; if its name holds "
                "the time, give name_pattern"
            )
        place = self._place or (header["latitude"], header["longitude"])
        if self._needs_sun and place[0] is None:
            raise ValueError(
                "its metadata has no place, so sunrise and sunset are unknown; give "
                "place=LATITUDE LONGITUDE"
            )
        if self._needs_sun and began.tzinfo is None:
            raise ValueError(
                "its start time has no zone, so it cannot be compared with the sun's; give "
                "timezone=ZONE, the one that the recorder was set to"
            )
        if began.tzinfo is None:
            began = began.replace(tzinfo=UTC)

        length = header["length"]
        periods = self._periods_around(began, length, place)
        spans = merge_spans((max(0.0, start), min(length, end)) for start, end in periods)
        return None if spans == [(0, length)] else tuple(spans)

    def _periods_around(
        self, began: datetime, length: float, place: tuple[float, float]
    ) -> Iterator[tuple[float, float]]:
        """In seconds from ``began``. Two days' margin covers a night, and any time zone."""
        for number in range(-2, math.ceil(length / _DAY.total_seconds()) + 2):
            day = began.date() + number * _DAY
            for start, end in self._periods:
                last_day = day + _DAY if _ends_next_day(start, end) else day
                yield _seconds(began, start, day, place), _seconds(began, end, last_day, place)


def _ends_next_day(start: _TimeOfDay, end: _TimeOfDay) -> bool:
    """From sunset to 22:00 is no time at all where the sun sets later, and not nearly a day."""
    if start.anchor == end.anchor:
        return end.offset <= start.offset
    return end.is_morning and not start.is_morning


def _seconds(began: datetime, when: _TimeOfDay, day: date, place: tuple[float, float]) -> float:
    """From ``began`` to this time on a day of its zone."""
    if when.anchor == "midnight":
        moment = datetime.combine(day, time(), began.tzinfo) + when.offset
    else:
        # Near the date line, a zone's date may be a day from that of its longitude.
        days_ahead = round((began.utcoffset() or timedelta()) / _DAY - place[1] / 360)
        moment = _sun_time(when.anchor, day - days_ahead * _DAY, *place) + when.offset
    return round(moment.timestamp() - began.timestamp(), 3)


@lru_cache(maxsize=4096)
def _sun_time(event: str, day: date, latitude: float, longitude: float) -> datetime:
    """Sunrise or sunset. Both are at solar midnight on a polar day, and at noon in a polar night.

    astral's own functions fail there, and on the days before, when sunset is after midnight.
    """
    observer = Observer(latitude, longitude)
    before, noon, after = (sun.noon(observer, day + days * _DAY) for days in (-1, 0, 1))
    midnight = noon + ((before if event == "sunrise" else after) - noon) / 2

    def height(share: float) -> float:
        moment = noon + share * (midnight - noon)
        return sun.elevation(observer, moment, with_refraction=False) - _HORIZON

    if height(0) <= 0:
        return noon
    if height(1) >= 0:
        return midnight
    return noon + optimize.brentq(height, 0, 1, xtol=1e-5) * (midnight - noon)


def _parse(text: str) -> _TimeOfDay:
    plain = str(text).lower().replace(" ", "")
    if found := _SUN_TIME.fullmatch(plain):
        anchor, sign, hours, minutes = found.groups("0")
        offset = timedelta(hours=int(hours), minutes=int(minutes))
        if offset <= _NOON:
            return _TimeOfDay(anchor, -offset if sign == "-" else offset)
    elif found := _CLOCK_TIME.fullmatch(plain):
        offset = timedelta(hours=int(found[1]), minutes=int(found[2]))
        if offset <= _DAY:
            return _TimeOfDay("midnight", offset)
    raise ValueError(
        f"hours={text!r} is no time of day: give one such as 22:00, sunset, or sunrise+1:30, with "
        "an offset of at most 12:00."
    )


def _check_place(place: tuple[float, float]) -> tuple[float, float]:
    is_pair = len(place) == 2 and all(map(is_number, place))
    if not (is_pair and abs(place[0]) <= 90 and abs(place[1]) <= 180):
        raise ValueError(
            f"place={place!r} is not allowed: give the latitude and then the longitude, in degrees "
            "north and east, such as -41.3 174.8."
        )
    return float(place[0]), float(place[1])
