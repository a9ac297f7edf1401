"""A recording's short-time spectra, pooled into columns as it is read.

It takes one recording of any length. It returns its spectrogram, with no more columns than the axes
can show. Only a batch of frames is in memory at a time.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import fft

from skwind._audio.recordings import USUAL_RATE, Recording, check_recordings
from skwind._audio.segments import segments
from skwind._audio.stft import stft, unit_hann
from skwind._validation.parameters import check_channel, check_number, is_number
from skwind._validation.types import Sound
from skwind.plot._pixels import Range

_BATCH = 2**18  # samples in the frames that are transformed at once


@dataclass(frozen=True)
class CheckedSound:
    """One channel of a recording, its rate in Hz and its length in seconds."""

    recording: Recording
    channel: int | None
    rate: float
    duration: float


def check_sound(
    name: str, item: Sound, sample_rate: float | None, channel: int | None
) -> CheckedSound:
    """Check one recording. A file or a pair keeps its own rate; ``sample_rate`` is an array's."""
    rate = USUAL_RATE if sample_rate is None else sample_rate
    rate = check_number("sample_rate", rate, hint=", in Hz")
    channel = check_channel(channel)
    forms = "give one path, array of samples or (array, rate) pair"
    # A list that ends in a number is samples, or a pair. Any other is X, which will do if it holds
    # only one recording.
    if isinstance(item, list) and item and not is_number(item[-1]):
        if len(item) > 1:
            raise ValueError(f"{name} is a list of {len(item)} recordings: {forms}, such as X[0].")
        item = item[0]
    try:
        (recording,) = check_recordings([item])
    except ValueError as error:
        raise ValueError(f"{name} ({type(item).__name__}) is not sound: {forms}.") from error
    if not isinstance(recording.source, str):
        recording = Recording(name, recording.source, recording.rate or rate)
    return CheckedSound(recording, channel, recording.sample_rate, recording.duration)


def pooled_spectra(
    sound: CheckedSound, shown: Range, window: float, columns: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The greatest power at each frequency in each of at most ``columns`` stretches of ``shown``.

    Returns the power (columns, bins), scaled so that white noise of variance 1 gives 1, and the
    edges of the columns (s) and of the bins (Hz).
    """
    half_frame = fft.next_fast_len(max(4, round(window * sound.rate / 2)), real=True)
    n_bins = half_frame + 1
    start, end = shown[0] * sound.rate, shown[1] * sound.rate  # in samples
    # There is a frame per column, if neighbours then overlap by between a half and seven eighths.
    # With less overlap a click could fall between two, and more would show nothing new.
    shortest_hop = max(1, half_frame // 4)
    hop = int(np.clip((end - start) / columns, shortest_hop, half_frame))

    # Frame k is centred on sample k * hop. Each column takes the frames from one cut to the next.
    n_samples = round(sound.duration * sound.rate)
    stop = int(np.ceil(min(end + hop / 2, n_samples) / hop))
    first = min(round(start / hop), stop - 1)
    n_columns = min(columns, stop - first)
    cuts = np.linspace(first, stop, n_columns + 1).round().astype(int)

    peaks = np.zeros((n_columns, n_bins), np.float32)
    for frame_numbers, magnitudes in _spectra(sound, range(first, stop), half_frame, hop):
        column_of_frame = np.searchsorted(cuts, frame_numbers, "right") - 1
        touched, first_frames = np.unique(column_of_frame, return_index=True)
        by_column = np.split(magnitudes, first_frames[1:])
        for column, own in zip(touched, by_column, strict=True):
            # A column may have begun in the batch before.
            np.maximum(peaks[column], own.max(axis=0), out=peaks[column])

    times = (cuts - 0.5) * hop / sound.rate
    times[[0, -1]] = shown
    # The bins at 0 Hz and at the Nyquist frequency are half as wide as the rest.
    share_of_nyquist = ((np.arange(n_bins + 1) - 0.5) / half_frame).clip(0, 1)
    return peaks.astype(float) ** 2, times, share_of_nyquist * sound.rate / 2


def _spectra(
    sound: CheckedSound, wanted: range, half_frame: int, hop: int
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Batches of the ``wanted`` frames: their numbers, and their magnitudes (frames, bins)."""
    frame_length = 2 * half_frame
    window = unit_hann(frame_length)
    batch_size = max(1, _BATCH // frame_length)

    with sound.recording.open(sound.rate, sound.channel) as (blocks, _):
        batches = segments(blocks, batch_size * hop, half_frame, hop)
        for batch, (samples, _) in enumerate(batches):
            first = batch * batch_size
            if first >= wanted.stop:
                return
            numbers = np.arange(max(first, wanted.start), min(first + batch_size, wanted.stop))
            if len(numbers) == 0:
                continue
            starts = (numbers - first) * hop
            yield numbers, np.abs(stft(samples, starts, window, detrend=True))  # without DC offset
