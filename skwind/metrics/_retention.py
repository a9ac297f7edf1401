"""How many calls a denoiser keeps."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import ndimage, signal

from skwind._annotations.labels import true_calls
from skwind._annotations.tables import check_events, check_within
from skwind._audio.recordings import USUAL_RATE, Recording, check_recordings, with_rates
from skwind._validation.parameters import check_channel, check_number, check_range
from skwind._validation.types import Calls, Recordings
from skwind.metrics._boxes import call_boxes

_PAGE = 60.0  # seconds, at most, over which a band's median is taken. It also bounds the memory.
_SMOOTHING = 3  # frames and bins that are averaged, since one cell of noise varies by 5 dB
_SAME_LENGTH = 0.05  # seconds by which two versions of a recording may differ
_MIN_POWER = 1e-10  # of the loudest cell: stands in for the median of a band that is mostly silent


def call_retention(
    y: Calls | Recordings,
    original: Recordings,
    denoised: Recordings,
    *,
    sample_rate: float | None = None,
    channel: int | None = 0,
    max_loss: float = 10.0,
    min_snr: float = 8.0,
    band: tuple[float, float] = (1000.0, 12000.0),
    window: float = 0.012,
) -> float:
    """The share of visible calls that denoising lowers by at most ``max_loss`` dB.

    `si_sdr` is dominated by the loudest calls, and hardly notices when faint ones are erased. This
    counts every call alike, and needs no clean recording. Doing nothing scores 1, so weigh it
    against a measure of the noise that is removed.

    A call is measured at one point of the spectrogram: where, within its box, the original stands
    highest above that frequency's median. Any louder sound in the box is taken for the call.

    Parameters
    ----------
    y : list with an item per recording
        Its calls: a DataFrame with ``start`` and ``end`` (s), and perhaps ``low`` and ``high``
        (Hz), or an (n, 2) array. None leaves the recording out. For a mixture, the item may be the
        clean recording, in which each unbroken stretch of visible sound then counts as a call.
    original, denoised : list, Series or array of recordings
        Paths, arrays or ``(array, rate)`` pairs. They are compared at the denoised one's rate.
    sample_rate : float, optional
        Of plain arrays, in Hz. By default, the rate of the denoiser that made them, or 16000.
    channel : int or None, default=0
        Of the recordings that have several. None is the mean of all.
    max_loss : float, default=10.0
        A call that falls by more than this, in dB, is erased.
    min_snr : float, default=8.0
        A call is visible if it stands this far above the median, in dB. The others do not count.
    band : (float, float), default=(1000.0, 12000.0)
        Where a call with no ``low`` and ``high`` is sought, in Hz. The default leaves out gusts.
    window : float, default=0.012
        The length of the spectrogram's frames, in seconds. Use about 0.1 for calls below 300 Hz.

    Returns
    -------
    float
        From 0 to 1, pooled over the recordings.

    Examples
    --------
    >>> from skwind import WindDenoiser
    >>> from skwind.datasets import make_survey
    >>> from skwind.metrics import call_retention
    >>> X, y = make_survey(2, duration=12, snr=(10, 20), random_state=0)
    >>> call_retention(y, X, WindDenoiser().fit_transform(X))
    1.0
    >>> call_retention(y, X, WindDenoiser(keep=(4000, 8000)).fit_transform(X))
    0.0
    """
    if sample_rate is None:
        sample_rate = getattr(denoised, "sample_rate", None) or USUAL_RATE
    check_retention_options(sample_rate, channel, max_loss, min_snr, band, window)
    meter = _RetentionMeter(channel, 10 ** (min_snr / 10), band, window)

    originals = _recordings("original", original, sample_rate)
    copies = _recordings("denoised", denoised, sample_rate)
    if len(originals) != len(copies):
        raise ValueError(
            f"original holds {len(originals)} recordings but denoised holds {len(copies)}: give "
            "the same recordings in the same order."
        )
    truths = _truths(y, len(originals), sample_rate)

    gains: list[float] = []
    for index, versions in enumerate(zip(truths, originals, copies, strict=True)):
        gains += meter.gains(*versions, index)
    if not gains:
        raise ValueError(
            f"No call in y stands {min_snr:g} dB above its background, so there is none to keep. "
            "Check y's times and the sample rate, or change min_snr, band or window."
        )
    return float(np.mean(np.array(gains) >= 10 ** (-max_loss / 10)))


def check_retention_options(
    sample_rate: float | None = None,
    channel: int | None = None,
    max_loss: float = 0,
    min_snr: float = 0,
    band: tuple[float, float] = (0, math.inf),
    window: float = 1,
) -> None:
    """Raise if an option of `call_retention` is wrong. The defaults here are any valid values."""
    if sample_rate is not None:
        check_number("sample_rate", sample_rate, hint=", in Hz")
    check_channel(channel)
    check_number("max_loss", max_loss, closed=True, hint=", in dB")
    check_number("min_snr", min_snr, closed=True, hint=", in dB")
    check_range("band", band)
    check_number("window", window, 0, 10, hint=", in seconds")


@dataclass(frozen=True)
class _RetentionMeter:
    """Measures calls in the spectrograms of two versions of a recording."""

    channel: int | None
    min_snr: float
    """As a ratio of powers."""
    band: tuple[float, float]
    window: float

    def gains(
        self, truth: pd.DataFrame | Recording, original: Recording, denoised: Recording, index: int
    ) -> Iterator[float]:
        """Each visible call's power after denoising, over its power before."""
        _check_length(original, denoised, "denoised", index)
        if isinstance(truth, Recording):
            _check_length(original, truth, "y", index)
            boxes = None
        else:
            boxes = call_boxes(true_calls(truth), self.band, f"y[{index}]")
            check_within(boxes[:, :2], original.duration, f"original[{index}]")

        pages = max(1, math.ceil(original.duration / _PAGE))
        for page in range(pages):
            start, end = original.duration * page / pages, original.duration * (page + 1) / pages
            if boxes is None:
                yield from self._gains_in_page(truth, original, denoised, start, end)
                continue
            # A call belongs to the page in which it starts, which is lengthened to hold it.
            own = boxes[(boxes[:, 0].clip(0) >= start) & (boxes[:, 0] < end)]
            if len(own):
                end = max(end, own[:, 1].max())
                yield from self._gains_in_page(own, original, denoised, start, end)

    def _gains_in_page(
        self,
        truth: np.ndarray | Recording,
        original: Recording,
        denoised: Recording,
        start: float,
        end: float,
    ) -> Iterator[float]:
        rate = denoised.sample_rate
        size = max(4, round(self.window * rate))
        length = round((end - start) * rate)
        if length < size:
            return

        def spectrogram(recording: Recording) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
            samples = _read(recording.between(start, end), rate, self.channel, length)
            hertz, times, power = signal.spectrogram(samples, rate, "hann", size, size // 2)
            return hertz, start + times, ndimage.uniform_filter(power, _SMOOTHING)

        hertz, times, before = spectrogram(original)
        after = spectrogram(denoised)[2]
        if not before.any():
            return
        median = np.maximum(np.median(before, axis=1, keepdims=True), _MIN_POWER * before.max())
        snr = before / median

        regions: list[tuple]  # each call's index into the spectrogram
        if isinstance(truth, Recording):
            # Only the cells in which the clean sound is most of the power show a call.
            is_call = spectrogram(truth)[2] > before / 2
            snr *= is_call & _within(hertz, *self.band)[:, None]
            stretches, _ = ndimage.label((snr > self.min_snr).any(axis=0))
            regions = [(slice(None), frames) for (frames,) in ndimage.find_objects(stretches)]
        else:
            regions = [np.ix_(_within(hertz, *box[2:]), _within(times, *box[:2])) for box in truth]

        for region in regions:
            if snr[region].size and snr[region].max() > self.min_snr:
                peak = snr[region].argmax()
                yield after[region].flat[peak] / before[region].flat[peak]


def _recordings(name: str, X: Recordings, sample_rate: float) -> list[Recording]:
    try:
        return with_rates(check_recordings(X), sample_rate)
    except ValueError as error:
        raise ValueError(f"{name} must hold recordings, as X does. Read as X: {error}") from None


def _truths(y: Calls | Recordings, count: int, rate: float) -> list[pd.DataFrame] | list[Recording]:
    """The items of y, as tables of calls or as clean recordings."""
    try:
        return check_events(y, count)  # type: ignore[arg-type]
    except ValueError as error:
        try:
            clean = with_rates(check_recordings(y), rate)  # type: ignore[arg-type]
        except (ValueError, TypeError):
            raise error from None
        # Two columns without a rate are a faulty table of calls, rather than stereo sound.
        if len(clean) != count or any(getattr(item, "ndim", 1) == 2 for item in y):
            raise
        return clean


def _check_length(original: Recording, other: Recording, name: str, index: int) -> None:
    if abs(original.duration - other.duration) > _SAME_LENGTH:
        raise ValueError(
            f"original[{index}] lasts {original.duration:g} s but {name}[{index}] lasts "
            f"{other.duration:g} s: give two versions of one recording, and the sample_rate of "
            "any plain arrays."
        )


def _read(recording: Recording, rate: float, channel: int | None, length: int) -> np.ndarray:
    """Exactly ``length`` samples, since resampling may leave a version a few short."""
    if not isinstance(recording.source, str) and recording.source.shape[1] == 1:
        channel = 0  # A denoiser gives the one channel that it was asked for.
    samples = recording.read(rate, channel)[:length].astype(float)
    return np.pad(samples, (0, length - len(samples)))


def _within(values: np.ndarray, low: float, high: float) -> np.ndarray:
    return (values >= low) & (values <= high)
