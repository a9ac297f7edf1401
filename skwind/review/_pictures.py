"""Small spectrograms as PNG images, quick enough to draw a whole page of events at once."""

import io

import numpy as np
import soxr
from numpy.lib.stride_tricks import sliding_window_view
from PIL import Image

from skwind.review._waveform import Waveform

_RATE_PER_HERTZ = 2.4  # a little over Nyquist's 2, to leave room for the resampler's filter
_FRAME_SIZES = (32, 2**15)  # the least and the most samples in a frame
_MAX_FRAME_SAMPLES = 2**21  # in all the frames that are transformed at once
# Each frequency is shown against its own background, which is this quantile of its levels.
_BACKGROUND_QUANTILE = 0.3
_BACKGROUND_ROWS = 9  # It is the median over so many rows, so that a long whistle is not lost.
_WHITE_DB = 3.0  # Plain noise stays pale.
_BLACK_DB = (24.0, 50.0)  # The loudest sound is black, if it stands within these limits.
_PALETTE = np.array([(255, 255, 252), (190, 214, 226), (72, 124, 170), (24, 44, 96), (4, 6, 20)])


def spectrogram_png(
    excerpt: Waveform,
    times: tuple[float, float],
    band: tuple[float, float],
    size: tuple[int, int],
    contrast: float = 1.0,
) -> bytes:
    """A picture whose edges are exactly these ``times`` (s) and this ``band`` (Hz).

    Whatever lies outside the recording, or above half of its sample rate, is left blank.
    """
    width, height = size
    samples, rate, offset = _downsampled(excerpt, band[1])
    column_edges = (np.linspace(*times, width + 1) - offset) * rate
    row_edges = np.linspace(*band, height + 1)
    columns = (column_edges[1:] > 0) & (column_edges[:-1] < len(samples))
    rows = row_edges[:-1] < rate / 2

    shades = np.zeros((width, height), np.uint8)
    if columns.any() and rows.any():
        samples_per_column = column_edges[1] - column_edges[0]
        hertz_per_row = row_edges[1] - row_edges[0]
        frame = _frame_size(samples_per_column, hertz_per_row, rate)
        row_bins = row_edges[:-1][rows] * frame / rate
        bins_per_row = hertz_per_row * frame / rate
        power = _power(
            samples, column_edges[:-1][columns], samples_per_column, frame, row_bins, bins_per_row
        )
        shades[np.ix_(columns, rows)] = _shades(power, contrast)
    return _as_png(shades.T[::-1])


def _downsampled(excerpt: Waveform, highest: float) -> Waveform:
    """The excerpt at a rate that just holds ``highest`` Hz, which makes the STFT cheaper."""
    rate = int(np.ceil(_RATE_PER_HERTZ * highest))
    too_short = len(excerpt.samples) * rate / excerpt.rate < _FRAME_SIZES[0]
    if 2 * rate > excerpt.rate or too_short:
        return excerpt
    return Waveform(soxr.resample(excerpt.samples, excerpt.rate, rate, "MQ"), rate, excerpt.start)


def _frame_size(samples_per_column: float, hertz_per_row: float, rate: int) -> int:
    """The power of two at which a click is about as wide in the picture as a tone is tall."""
    balanced = np.sqrt(4 * samples_per_column * rate / hertz_per_row)
    return int(np.clip(2 ** round(np.log2(balanced)), *_FRAME_SIZES))


def _power(
    samples: np.ndarray,
    column_starts: np.ndarray,
    samples_per_column: float,
    frame: int,
    row_bins: np.ndarray,
    bins_per_row: float,
) -> np.ndarray:
    """The power in each pixel, of shape (columns, rows)."""
    # A column can be far wider than the recording, and only what lies in that is transformed.
    if samples_per_column > len(samples):
        column_starts = column_starts.clip(0)
        samples_per_column = len(samples)
    # Where a column spans several frames, all are taken, so that no click falls between two.
    frames_per_column = int(np.ceil(2 * samples_per_column / frame))
    steps = (np.arange(frames_per_column) + 0.5) / frames_per_column * samples_per_column
    padded = np.pad(samples, frame // 2, "reflect")  # A frame then starts at its middle's index.
    # `skwind._audio.stft` is compiled, and loading numba would delay the review's first page.
    frames = sliding_window_view(padded, frame)
    window = np.hanning(frame + 1)[:-1].astype(np.float32)

    pieces = []
    frames_at_once = _MAX_FRAME_SAMPLES // frame
    columns_at_once = max(1, frames_at_once // frames_per_column)
    for first_column in range(0, len(column_starts), columns_at_once):
        starts = column_starts[first_column : first_column + columns_at_once, None]
        total = np.zeros((len(starts), frame // 2 + 1), np.float32)
        for first_frame in range(0, frames_per_column, frames_at_once):
            middles = starts + steps[first_frame : first_frame + frames_at_once]
            spectra = np.fft.rfft(frames[middles.clip(0, len(samples) - 1).astype(int)] * window)
            total += (np.abs(spectra) ** 2).sum(axis=1)
        pieces.append(_in_rows(total / frames_per_column, row_bins, bins_per_row))
    return np.concatenate(pieces)


def _in_rows(spectra: np.ndarray, row_bins: np.ndarray, bins_per_row: float) -> np.ndarray:
    """From a column for each bin of the transform to one for each row of the picture."""
    last = spectra.shape[1] - 1
    if bins_per_row > 1:
        stop = int(np.ceil(row_bins[-1] + bins_per_row))
        firsts = row_bins.round().astype(int).clip(0, last)
        return np.maximum.reduceat(spectra[:, : stop + 1], firsts, axis=1)
    middles = (row_bins + bins_per_row / 2).clip(0, last)
    below = middles.astype(int).clip(max=last - 1)
    weight = middles - below
    return (1 - weight) * spectra[:, below] + weight * spectra[:, below + 1]


def _shades(power: np.ndarray, contrast: float) -> np.ndarray:
    """From 0 to 255. Without each frequency's background taken off, wind would hide the calls."""
    has_sound = power.any(axis=1)  # Digital silence is no background.
    if not has_sound.any():
        return np.zeros(power.shape, np.uint8)
    decibels = 10 * np.log10(power + 1e-12 * power.max())
    levels = np.sort(decibels[has_sound], axis=0)
    background = levels[int(_BACKGROUND_QUANTILE * len(levels))]
    padded = np.pad(background, _BACKGROUND_ROWS // 2, "edge")
    background = np.median(sliding_window_view(padded, _BACKGROUND_ROWS), axis=1)

    above = decibels - background
    black = np.clip(above.max(), *_BLACK_DB)
    darkness = contrast * (above - _WHITE_DB) / (black - _WHITE_DB)
    return (255 * darkness.clip(0, 1)).astype(np.uint8)


def _as_png(shades: np.ndarray) -> bytes:
    anchors = np.linspace(0, 255, len(_PALETTE))
    colours = [np.interp(np.arange(256), anchors, primary) for primary in _PALETTE.T]
    image = Image.fromarray(np.ascontiguousarray(shades))
    image.putpalette(np.column_stack(colours).astype(np.uint8).tobytes())
    file = io.BytesIO()
    image.save(file, "PNG", compress_level=1)  # Noise hardly compresses at any level.
    return file.getvalue()
