"""An alternative first step: sound to energies in auditory bands."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from skwind._audio.recordings import Recording
from skwind._audio.resampling import resample
from skwind._audio.segments import segments
from skwind._bands.energies import BandEnergies, join_bands
from skwind._bands.filterbank_weights import (
    KINDS,
    SPECTRA,
    degrees_of_freedom,
    filterbank,
    fourier_powers,
    mdct,
    weigh_bins,
)
from skwind._bands.transformer import BandTransformer, with_source
from skwind._bands.window_sums import SilenceDetector
from skwind._estimator.base import Cache
from skwind._validation.parameters import check_integer, check_number, check_option

_HOP = 2**18  # samples transformed at once
_MIN_WINDOWS = 3  # with fewer, no frame lies wholly within the recording


class FilterbankTransformer(BandTransformer):
    """Measure energy in mel, gammatone or Greenwood bands, in place of the wavelet step.

    These bands are narrow at low frequencies and wide at high ones, so each has its own degrees of
    freedom: ``sum(w)**2 / sum(w**2)`` for its weights ``w`` on an orthogonal spectrum. Neighbours
    overlap, so give a target that is a band wider than the call on either side.

    Parameters
    ----------
    kind : {"mel", "gammatone", "greenwood"}, default="mel"
        librosa's mel triangles; fourth-order gammatone filters on the ERB scale; or triangles on
        the Greenwood scale of an animal that hears from ``low`` to ``high``.
    sample_rate, window, channel, memory, n_jobs
        As for `WaveletPacketTransformer`. The window is rounded to whole samples.
    n_bands : int, default=40
    low : float, default=50.0
        Where the lowest band starts, in Hz.
    high : float or None, default=None
        Where the highest band ends, in Hz. None is the Nyquist frequency.
    spectrum : {"mdct", "stft"}, default="mdct"
        The spectrum that the bands weigh. The modified cosine transform is orthogonal, which the
        detectors' statistics assume. The short-time Fourier transform, with Hann frames two
        windows long, gives a smoother picture of a call, which suits `FrameClassifier`.

    Attributes
    ----------
    window_ : float
        The window after rounding, in seconds.

    Examples
    --------
    >>> from skwind import FilterbankTransformer, make_detector
    >>> from skwind.datasets import make_survey
    >>> X, y = make_survey(1, duration=12, snr=(20, 25), random_state=0)
    >>> pipe = make_detector((1500, 2250))
    >>> pipe = pipe.set_params(waveletpackettransformer=FilterbankTransformer("greenwood"))
    >>> pipe.fit(X).score(X, y)
    1.0
    """

    # A step that was pickled by version 0.1.0 has no value of its own for this parameter.
    spectrum = "mdct"

    def __init__(
        self,
        kind: str = "mel",
        *,
        sample_rate: float = 16000,
        window: float = 0.1,
        n_bands: int = 40,
        low: float = 50.0,
        high: float | None = None,
        spectrum: str = "mdct",
        channel: int | None = 0,
        memory: Cache = None,
        n_jobs: int | None = None,
    ) -> None:
        self.kind = kind
        self.sample_rate = sample_rate
        self.window = window
        self.n_bands = n_bands
        self.low = low
        self.high = high
        self.spectrum = spectrum
        self.channel = channel
        self.memory = memory
        self.n_jobs = n_jobs

    def _bank(self) -> tuple[np.ndarray, np.ndarray]:
        """The weights (bins, bands) and the bands' edges. A window has as many samples as bins."""
        nyquist = self.sample_rate / 2
        high = nyquist if self.high is None else self.high
        high = check_number("high", high, 0, nyquist, closed=True, hint=" Hz (Nyquist), or None")
        low = check_number("low", self.low, 0, high, closed=self.kind != "greenwood", hint=" Hz")
        count = check_integer("n_bands", self.n_bands, 2, 4096)
        window = check_number("window", self.window, hint=", in seconds")
        size = max(1, round(window * self.sample_rate))
        kind = check_option("kind", self.kind, KINDS)
        spectrum = check_option("spectrum", self.spectrum, SPECTRA)
        weights, edges = filterbank(kind, count, low, high, self.sample_rate, size, spectrum)
        if not weights.any(axis=0).all():
            raise ValueError(
                f"window={self.window} s resolves {nyquist / size:.3g} Hz, too coarse for bands of "
                f"{np.diff(edges).min():.3g} Hz. Lengthen the window, or lower n_bands."
            )
        return weights, edges

    def _true_window(self) -> float:
        return len(self._bank()[0]) / self.sample_rate

    def _split(self, blocks: Iterator[np.ndarray], rate: float) -> BandEnergies:
        return join_bands(list(self._pieces(resample(blocks, rate, self.sample_rate))))

    @contextmanager
    def _open(self, recording: Recording) -> Iterator[Iterator[BandEnergies]]:
        """A recording's energies, a stretch at a time."""
        with recording.open(self.sample_rate, self.channel) as (blocks, rate):
            yield (with_source(piece, recording, rate) for piece in self._pieces(blocks))

    def _pieces(self, blocks: Iterator[np.ndarray]) -> Iterator[BandEnergies]:
        """The energies of consecutive stretches of a stream; at least one."""
        pieces = self._mirrored_pieces(blocks)
        if self.spectrum == "stft":
            return _without_edge_artefacts(pieces)
        return pieces

    def _mirrored_pieces(self, blocks: Iterator[np.ndarray]) -> Iterator[BandEnergies]:
        """The same, of a stream that is mirrored at its ends."""
        weights, edges = self._bank()
        size = len(weights)
        dof = degrees_of_freedom(weights, self.spectrum)
        margin = size if self.spectrum == "stft" else size // 4
        hop = size * max(_MIN_WINDOWS, _HOP // size)
        started = False
        for segment, count in segments(blocks, hop, margin, size):
            silence = SilenceDetector(size)
            silence.update(segment[margin : margin + count])
            piece = self._as_band_energies(
                self._band_energies(segment, weights, margin), edges, dof, silence
            )
            if started and count < size:
                # What follows the last whole window adds to the duration, but has no energies.
                piece = replace(piece, energies=piece.energies[:0], silent=piece.silent[:0])
            started = True
            yield piece
        if not started:
            yield self._as_band_energies(
                np.zeros((1, len(dof)), np.float32), edges, dof, SilenceDetector(size)
            )

    def _band_energies(self, segment: np.ndarray, weights: np.ndarray, margin: int) -> np.ndarray:
        """The energies (windows, bands) of a segment with this margin on either side."""
        size = len(weights)
        if self.spectrum == "mdct":
            return weigh_bins(mdct(segment, size, margin) ** 2, weights)
        used = np.flatnonzero(weights.any(axis=1))
        bins = slice(used[0], used[-1] + 1)
        return weigh_bins(fourier_powers(segment, size, bins), weights[bins])


def _without_edge_artefacts(pieces: Iterator[BandEnergies]) -> Iterator[BandEnergies]:
    """Give a recording's first and last window the energies of their neighbours.

    Their frames reach beyond the recording, where it is mirrored. That breaks the slope of a hum or
    a rumble, which leaks energy into every band.
    """
    held = next(pieces)
    if len(held.energies) < _MIN_WINDOWS:
        yield held
        return
    held = _with_window(held, 0, held.energies[1])
    last_but_one = held.energies[-2]

    remainder = []  # what follows the last whole window
    for piece in pieces:
        if not len(piece.energies):
            remainder.append(piece)
            continue
        last_but_one = np.concatenate([held.energies[-1:], piece.energies[-2:]])[-2]
        yield held
        held = piece
    yield _with_window(held, -1, last_but_one)
    yield from remainder


def _with_window(bands: BandEnergies, window: int, energies: np.ndarray) -> BandEnergies:
    changed = bands.energies.copy()
    changed[window] = energies
    return replace(bands, energies=changed)
