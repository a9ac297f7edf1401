"""What a recorder wrote beside the sound: when, where, on what, and at what speed."""

import re
import struct
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime, timedelta

from skwind._audio.clock import first_time

# The numbers of the fields in Wildlife Acoustics' "wamd" chunk.
_SERIAL, _PREFIX, _TIMESTAMP, _POSITION, _EXPANSION = 2, 4, 5, 6, 15
_WAMD_HEAD = struct.Struct("<HI")  # a field's number and size
_AUDIOMOTH_TIME = re.compile(
    r"Recorded at (\d\d:\d\d:\d\d(?:\.\d+)?) (\d\d)/(\d\d)/(\d{4})(?: \(UTC([^)]*)\))?"
)
_AUDIOMOTH_SERIAL = re.compile(r"AudioMoth ([0-9A-F]+)\b")
# Where Broadcast WAV's "bext" chunk has its date and time, and the samples since midnight.
_BEXT_STAMP, _BEXT_SAMPLES = slice(320, 338), slice(338, 346)
_BEXT_FORM = re.compile(rb"(\d{4})\D(\d\d)\D(\d\d)(\d\d)\D(\d\d)\D(\d\d)")
_NUMBER = re.compile(r"[-+]?\d+(?:\.\d+)?")


@dataclass(frozen=True)
class Metadata:
    """Each value is None, or 1, where the file does not say."""

    start: datetime | None
    """By the recorder's own clock."""
    origination: datetime | None
    """From Broadcast WAV, in which an editor may also have put the time of its export."""
    recorder: str | None
    position: tuple[float, float] | None
    """Latitude and longitude, in degrees."""
    expansion: int
    """How many times slower than real time the file plays."""


def read_metadata(
    chunks: Iterable[tuple[bytes, bytes]], tags: Mapping[str, str], rate: int
) -> Metadata:
    """From a WAV file's metadata ``chunks``, any file's text ``tags``, and its header's rate."""
    bodies = dict(chunks)
    guano = _guano_fields(bodies.get(b"guan", b""))
    wamd = dict(_wamd_fields(bodies.get(b"wamd", b"")))
    comment = " ".join([*tags.values(), bodies.get(b"LIST", b"").decode("latin-1")])

    return Metadata(
        start=_start(guano, wamd, comment),
        origination=_origination(bodies.get(b"bext", b""), rate),
        recorder=_recorder(guano, wamd, comment),
        position=_position(guano.get("Loc Position", "")) or _wamd_position(wamd),
        expansion=_expansion(guano, wamd, rate),
    )


def _start(guano: Mapping[str, str], wamd: Mapping[int, bytes], comment: str) -> datetime | None:
    stamps = [guano.get("Timestamp", ""), _text(wamd.get(_TIMESTAMP, b""))]
    if moth := _AUDIOMOTH_TIME.search(comment):
        time, day, month, year, zone = moth.groups()
        stamps.append(f"{year}-{month}-{day}T{time}{zone or 'Z'}")
    return first_time(stamps)


def _recorder(guano: Mapping[str, str], wamd: Mapping[int, bytes], comment: str) -> str | None:
    given_names = [guano.get("WA|Song Meter|Prefix"), _text(wamd.get(_PREFIX, b"")).rstrip("_")]
    serials = [
        guano.get("Serial"),
        _text(wamd.get(_SERIAL, b"")),
        *_AUDIOMOTH_SERIAL.findall(comment),
    ]
    # A name that the user gave the recorder says more than its serial number.
    for name in given_names + serials:
        if name:
            return name
    return None


def _text(field: bytes) -> str:
    return field.decode(errors="replace").strip(" \t\r\x00")


def _guano_fields(body: bytes) -> dict[str, str]:
    fields = {}
    for line in body.split(b"\n"):
        name, _, value = line.partition(b":")
        fields[_text(name)] = _text(value)
    return fields


def _wamd_fields(body: bytes) -> Iterator[tuple[int, bytes]]:
    position = 0
    while position + _WAMD_HEAD.size <= len(body):
        number, size = _WAMD_HEAD.unpack_from(body, position)
        position += _WAMD_HEAD.size
        yield number, body[position : position + size]
        position += size


def _origination(bext: bytes, rate: int) -> datetime | None:
    stamp = _BEXT_FORM.fullmatch(bext[_BEXT_STAMP])
    if not stamp:
        return None
    with suppress(ValueError, OverflowError):
        year, month, day, hour, minute, second = map(int, stamp.groups())
        began = datetime(year, month, day, hour, minute, second)
        samples_since_midnight = int.from_bytes(bext[_BEXT_SAMPLES], "little")
        # The count of samples gives the fraction of a second, unless it is a free-running timecode.
        exact = datetime(year, month, day) + timedelta(seconds=samples_since_midnight / rate)
        return exact if abs(exact - began) < timedelta(seconds=1) else began
    return None


def _position(text: str) -> tuple[float, float] | None:
    """The first two numbers in the text, if they can be a latitude and a longitude."""
    numbers = _NUMBER.findall(text)
    if len(numbers) < 2:
        return None
    latitude, longitude = float(numbers[0]), float(numbers[1])
    if latitude == longitude == 0:  # The recorder's position was never set.
        return None
    if abs(latitude) > 90 or abs(longitude) > 180:
        return None
    return latitude, longitude


def _wamd_position(wamd: Mapping[int, bytes]) -> tuple[float, float] | None:
    """As in "WGS84,41.3,S,174.8,E", or with signs in place of the letters."""
    text = _text(wamd.get(_POSITION, b""))
    _datum, *parts = (part.strip() for part in text.split(","))
    position = _position(" ".join(parts))
    if position is None:
        return None
    latitude, longitude = position
    if "S" in parts:
        latitude = -latitude
    if "W" in parts:
        longitude = -longitude
    return latitude, longitude


def _expansion(guano: Mapping[str, str], wamd: Mapping[int, bytes], rate: int) -> int:
    # GUANO states the real-time rate. If the header has it too, the file has been sped up again.
    if guano.get("Samplerate") == str(rate):
        return 1
    try:
        factor = int(float(guano.get("TE", "")))
    except (ValueError, OverflowError):
        factor = int.from_bytes(wamd.get(_EXPANSION, b"")[:2], "little")
    return max(1, factor)
