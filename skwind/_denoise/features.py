"""The mask network's inputs: what surrounds each cell of a spectrogram.

A cell is one band of one frame. Powers enter only as the logarithms of ratios, so no feature
depends on the recording's gain. They come in groups, with a function for each:

=============  ====================================================================================
context        The band's frequency, and how much digital silence is near.
snr            The power over the noise floor, in and around the cell. A call lifts a few bands,
               and a gust lifts many.
spectrum       The shape of the noise floor, and of this frame. A trill without a pause is a narrow
               peak in the floor itself.
fluctuation    How the band's power varies over seconds. A howl fluctuates from frame to frame, as
               all noise does, and a voice holds its level.
transients     The loudest instant within the frame: its duration and bandwidth, and how common
               such instants are. These tell a brief note from a raindrop.
=============  ====================================================================================

The widths and offsets below are in bands and frames, and are part of the network's architecture.
So after any change here or in `band_stft`, run benchmarks/denoising_train.py.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from skwind._denoise.band_stft import SUBFRAMES, BandSTFT
from skwind._denoise.filters import Window, interpolate, opening, running_quantiles, smooth
from skwind._runtime.jit import kernel

#: Frames between estimates of the noise floor. A long recording is cut only on this grid.
FLOOR_HOP = 24
_LONG = Window(span=96, hop=FLOOR_HOP, stride=3)  # 8 s in all: longer than nearly any song
_LOCAL = Window(span=24, hop=12, stride=2)  # 2 s, for which a howl holds its pitch
_FLOOR_QUANTILE = 0.25  # low, because calls only ever add power
_SMOOTHING_REACH = 16  # frames: enough for the filters and shifts that follow a quantile
#: The frames on either side that can affect a cell. Transients take a quantile of an SNR.
REACH = 2 * (_LONG.span + _LONG.hop) + _SMOOTHING_REACH

_SNR_RANGE = (1e-3, 1e6)  # Beyond this, a ratio says nothing more.
_ROUNDING = 1e-12  # of a frame's loudest band: below this lies little but float32's rounding
_SILENCE = 1e-25  # of the loudest cell: a frame with no more than this is digital silence
_AUDIBLE = (20.0, 8000.0)  # Hz: the bands that count towards a total, whatever the sample rate
_RUMBLE = (20.0, 250.0)  # Hz, where wind is loudest
_MIDRANGE = (300.0, 2500.0)  # Hz, which a raindrop reaches and a small bird's tick does not
#: Bands on either side that a trill with its sidebands does not fill: 50 Hz, or 0.35 octaves.
TRILL_RADIUS = 6
_CALL_RADIUS = 13  # and those that a call of any kind seldom fills without a gap
_HIGHEST = 12000.0  # Hz: all bands above this are treated alike
_PADDING = 4  # short frames: the furthest that one is read from the loudest instant
_OWN_CELL = ((0, 0),)


class Plane(NamedTuple):
    """A quantity over the spectrogram, and where the network reads it."""

    values: np.ndarray
    """Of shape (rows, frames)."""
    offsets: Sequence[tuple[int, int]] = _OWN_CELL
    """In rows and frames from the cell. Each gives one feature."""
    rows: np.ndarray | None = None
    """The row for each band, if there is not one row per band."""


class Features:
    """The features of every cell of some samples. They are written out only a few bands at a time.

    Attributes
    ----------
    powers : ndarray of shape (bands, frames)
        Each cell's power, relative to the loudest.
    floor : ndarray of shape (bands, frames)
        The noise floor, on the same scale.
    groups : list of str
        The group of each feature.
    """

    def __init__(self, samples: np.ndarray, stft: BandSTFT) -> None:
        self.powers = _normalised(stft.powers(samples))
        bands, frames = self.powers.shape
        quantiles = _quantiles(smooth(self.powers, frames=0.6), (_FLOOR_QUANTILE, 0.5, 0.9))
        self.floor = interpolate(quantiles[0], FLOOR_HOP, frames)
        snr = np.clip(self.powers / self.floor, *_SNR_RANGE)

        groups = {
            "context": _context(self.powers, stft.centres),
            "snr": _snr(snr, stft.centres),
            "spectrum": _spectrum(self.powers, quantiles[0], stft),
            "fluctuation": _fluctuation(snr, quantiles),
            "transients": _transients(_normalised(stft.short_powers(samples)), stft),
        }
        planes = []
        self.groups: list[str] = []
        for name, members in groups.items():
            for plane in members:
                planes.append(plane)
                self.groups += [name] * len(plane.offsets)

        # For each feature: its plane, the row that each band reads, and the shift in time.
        self._values = tuple(np.ascontiguousarray(plane.values) for plane in planes)
        sources, rows, shifts = [], [], []
        for index, plane in enumerate(planes):
            own_rows = np.arange(bands) if plane.rows is None else plane.rows
            for row_offset, frame_offset in plane.offsets:
                sources.append(index)
                rows.append(own_rows + row_offset)
                shifts.append(frame_offset)
        self._sources, self._rows, self._shifts = map(np.array, (sources, rows, shifts))

    def of_bands(self, first: int, stop: int) -> np.ndarray:
        """The features of these bands' cells, with the shape (features, bands, frames)."""
        rows = np.ascontiguousarray(self._rows[:, first:stop])
        return _gather(self._values, self._sources, rows, self._shifts)


def _context(powers: np.ndarray, centres: np.ndarray) -> Iterator[Plane]:
    bands, frames = powers.shape
    log_frequency = np.log(np.minimum(centres, _HIGHEST), dtype=np.float32)
    yield Plane(np.repeat(log_frequency[:, None], frames, axis=1))

    # Between stretches of digital silence, the noise floor may be that of the calls themselves.
    silence = _is_silent(powers).astype(np.float32)
    yield _for_all_bands(smooth(silence[None], frames=_LOCAL.span)[0], bands)


def _snr(snr: np.ndarray, centres: np.ndarray) -> Iterator[Plane]:
    """The SNR at three scales. The coarser the scale, the further from the cell it is read."""
    yield Plane(np.log(snr), _cross(bands=[1]))

    local = np.log(smooth(snr, bands=1.4, frames=1.2))
    yield Plane(local, _cross(frames=[3, 12]))
    yield Plane(smooth(local, bands=3), _cross(bands=[9, 20]))
    yield _for_all_bands(local[_between(centres, _RUMBLE)].mean(axis=0), len(centres))

    # A gust is the part that is broad. The rest shows whether the band has lately held calls.
    gust = opening(local, _CALL_RADIUS)
    (activity,) = running_quantiles(local - gust, (0.9,), _LONG)
    yield Plane(gust)
    yield Plane(interpolate(activity, FLOOR_HOP, snr.shape[1]))


def _spectrum(powers: np.ndarray, floor: np.ndarray, stft: BandSTFT) -> Iterator[Plane]:
    """Spectral shapes, each relative to its total power. ``floor`` has a column per hop."""
    centres, frames = stft.centres, powers.shape[1]
    audible = _between(centres, _AUDIBLE)
    widths = np.diff(stft.edges).astype(np.float32)[audible, None]

    floor_total = np.sum(widths * floor[audible], axis=0)
    floor_shape = np.log(floor / floor_total)
    floor_peaks = floor_shape - opening(floor_shape, TRILL_RADIUS)
    yield Plane(interpolate(floor_shape, FLOOR_HOP, frames), _cross(bands=[3, 10]))
    yield Plane(interpolate(floor_peaks, FLOOR_HOP, frames))

    smoothed = smooth(powers, frames=1.2)
    total = np.sum(widths * smoothed[audible], axis=0)
    shape = np.log(smoothed / total)
    yield Plane(shape)
    yield Plane(shape - opening(smooth(shape, bands=1), TRILL_RADIUS))


def _fluctuation(snr: np.ndarray, quantiles: np.ndarray) -> Iterator[Plane]:
    """The spread of each band's power over 8 s, over 2 s, and from frame to frame."""
    frames = snr.shape[1]
    floor, *higher = quantiles
    for quantile in higher:
        spread = np.log(np.minimum(quantile / floor, _SNR_RANGE[1]))
        yield Plane(interpolate(spread, FLOOR_HOP, frames))

    # Neighbouring bands are pooled, so that a voice that glides between them stays level.
    level = np.log(smooth(snr, bands=1))
    for quantile in running_quantiles(level, (0.15, 0.5), _LOCAL):
        yield Plane(interpolate(quantile, _LOCAL.hop, frames))

    # The second difference is zero in a steady swell or decay.
    padded = np.pad(level, [(0, 0), (1, 1)], "edge")
    curvature = np.abs(padded[:, 2:] - 2 * level + padded[:, :-2])
    yield Plane(smooth(curvature, frames=2))
    (typical,) = running_quantiles(curvature, (0.5,), _LOCAL)
    yield Plane(interpolate(typical, _LOCAL.hop, frames))


def _transients(powers: np.ndarray, stft: BandSTFT) -> Iterator[Plane]:
    """What the short frames show. ``powers`` has `SUBFRAMES` columns for each long frame."""
    centres = stft.short_centres
    rows = stft.nearest_short_bands
    frames = powers.shape[1] // SUBFRAMES
    first, *later = (powers[:, index::SUBFRAMES] for index in range(SUBFRAMES))
    by_frame = sum(later, start=first) / SUBFRAMES
    (floor,) = _quantiles(by_frame, (_FLOOR_QUANTILE,))
    floor = interpolate(floor, FLOOR_HOP * SUBFRAMES, powers.shape[1])
    snr = smooth(np.clip(powers / floor, *_SNR_RANGE), bands=0.8)

    peak = np.log(_highest_in_frame(smooth(snr, frames=0.9)))
    yield Plane(peak, rows=rows)
    for quantile in running_quantiles(peak, (0.5, 0.9), _LONG):
        yield Plane(interpolate(quantile, FLOOR_HOP, frames), rows=rows)

    # The SNR around the loudest instant: before and after it, and below and above it. That instant
    # is found by weighting, since rounding errors could move an argmax.
    level = np.pad(np.log(snr), [(0, 0), (_PADDING, _PADDING)], "edge")
    broad = smooth(level, bands=2)
    midrange = level[_between(centres, _MIDRANGE)].mean(axis=0, keepdims=True)
    weights = snr**2
    total_weight = smooth(_weighted_sums(weights, np.ones_like(midrange), 0, 0), frames=0.5)
    for values, offsets in (
        (level, [(0, 0), (0, -2), (0, 4)]),
        (broad, [(-5, 0), (5, 0)]),
        (midrange, _OWN_CELL),
    ):
        for offset in offsets:
            total = smooth(_weighted_sums(weights, values, *offset), frames=0.5)
            yield Plane(total / total_weight, rows=rows)

    # In rain, the bands that drops reach have many brief peaks.
    midrange = midrange[:, _PADDING:-_PADDING]
    excess = _highest_in_frame(midrange - smooth(midrange, frames=3))
    for quantile in running_quantiles(excess, (0.6, 0.9), _LONG):
        yield _for_all_bands(interpolate(quantile, FLOOR_HOP, frames)[0], len(rows))


def _normalised(powers: np.ndarray) -> np.ndarray:
    """Powers as float32, relative to the loudest. None is zero."""
    # Samples that overflow give NaN here, which is reported when it reaches the output.
    relative = np.empty(powers.shape, np.float32)
    np.multiply(powers, 1 / (powers.max() or 1), out=relative)
    relative += np.maximum(_ROUNDING * relative.max(axis=0), _ROUNDING * _SILENCE)
    return relative


def _is_silent(powers: np.ndarray) -> np.ndarray:
    return powers.max(axis=0) < _SILENCE


def _quantiles(powers: np.ndarray, quantiles: tuple[float, ...]) -> np.ndarray:
    """Running quantiles of each band's power. Digital silence is no evidence about the noise."""
    is_silent = _is_silent(powers)
    if is_silent.any():
        powers = np.where(is_silent, np.nan, powers)
    found = running_quantiles(powers, quantiles, _LONG)
    return np.fmax(found, _ROUNDING * _SILENCE)


def _cross(bands: Sequence[int] = (), frames: Sequence[int] = ()) -> list[tuple[int, int]]:
    """The cell's own offset, and those at these distances on either side of it."""
    offsets = [(0, 0)]
    for sign in (-1, 1):
        offsets += [(sign * distance, 0) for distance in bands]
        offsets += [(0, sign * distance) for distance in frames]
    return offsets


def _between(centres: np.ndarray, band: tuple[float, float]) -> slice:
    """The bands within this range. At a very low sample rate, the highest stands in for them."""
    first, stop = np.searchsorted(centres, band)
    first = min(first, len(centres) - 1)
    return slice(first, max(stop, first + 1))


def _for_all_bands(series: np.ndarray, bands: int) -> Plane:
    return Plane(series[None], rows=np.zeros(bands, int))


@kernel
def _highest_in_frame(values: np.ndarray) -> np.ndarray:
    rows, frames = len(values), values.shape[1] // SUBFRAMES
    out = np.empty((rows, frames), np.float32)
    for row in range(rows):
        source, highest = values[row], out[row]
        for frame in range(frames):
            value = source[frame * SUBFRAMES]
            for index in range(1, SUBFRAMES):
                value = max(value, source[frame * SUBFRAMES + index])
            highest[frame] = value
    return out


@kernel
def _weighted_sums(weights: np.ndarray, values: np.ndarray, rows: int, shift: int) -> np.ndarray:
    """Sum ``weights * values`` over each long frame, with ``values`` read at these offsets.

    ``values`` has `_PADDING` more columns than ``weights`` at either end.
    """
    out = np.empty((len(weights), weights.shape[1] // SUBFRAMES), np.float32)
    for row in range(len(weights)):
        source = values[min(max(row + rows, 0), len(values) - 1), _PADDING + shift :]
        own, sums = weights[row], out[row]
        for frame in range(len(sums)):
            total = np.float32(0)
            for index in range(SUBFRAMES):
                total += own[frame * SUBFRAMES + index] * source[frame * SUBFRAMES + index]
            sums[frame] = total
    return out


@kernel
def _gather(
    planes: tuple[np.ndarray, ...], sources: np.ndarray, rows: np.ndarray, shifts: np.ndarray
) -> np.ndarray:
    """Copy shifted rows of the planes. Their edges are repeated."""
    features, bands = rows.shape
    frames = planes[0].shape[1]
    out = np.empty((features, bands, frames), np.float32)
    for feature in range(features):
        plane = planes[sources[feature]]
        before = min(max(-shifts[feature], 0), frames)
        after = min(max(shifts[feature], 0), frames)
        for band in range(bands):
            source = plane[min(max(rows[feature, band], 0), len(plane) - 1)]
            target = out[feature, band]
            target[:before] = source[0]
            target[frames - after :] = source[-1]
            source, target = source[after:], target[before:]
            for frame in range(frames - before - after):
                target[frame] = source[frame]
    return out
