"""What the steps that split sound into bands share: input, parallel work and the cache."""

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from sklearn.utils.validation import check_is_fitted

from skwind import __version__
from skwind._audio.recordings import Recording, check_recordings
from skwind._bands.energies import BandEnergies
from skwind._bands.window_sums import SilenceDetector
from skwind._estimator.base import Cache, SoundTransformer, map_recordings, open_memory
from skwind._validation.types import Recordings


class BandTransformer(SoundTransformer):
    """Turns each recording into `BandEnergies`."""

    window: float
    memory: Cache

    @abstractmethod
    def _split(self, blocks: Iterator[np.ndarray], rate: float) -> BandEnergies:
        """The energies of one stream of samples, which is at the recording's own ``rate``."""

    def transform(self, X: Recordings) -> list[BandEnergies]:
        """Give the `BandEnergies` of each recording in X."""
        check_is_fitted(self)
        return map_recordings(self._transform_one, check_recordings(X), self.n_jobs)

    def _as_band_energies(
        self,
        energies: np.ndarray,
        edges: np.ndarray,
        dof: np.ndarray,
        silence: SilenceDetector,
        level: int | None = None,
    ) -> BandEnergies:
        """Keep the whole windows of the stream that ``silence`` has seen, or else its only one."""
        windows = max(1, silence.seen // silence.size)
        return BandEnergies(
            energies=np.ascontiguousarray(energies[:windows]),
            edges=edges,
            window=silence.size / self.sample_rate,
            dof=dof,
            sample_rate=float(self.sample_rate),
            duration=silence.seen / self.sample_rate,
            silent=silence.flags(),
            bandwidth=self.sample_rate / 2,
            level=level,
        )

    def _transform_one(self, recording: Recording) -> BandEnergies:
        if self.memory is None:
            return _measure(self, recording, None)
        memory = open_memory(self.memory)
        settings = sorted({**self.get_params(), "memory": None, "n_jobs": None}.items())
        key = (__version__, type(self).__name__, settings, recording.fingerprint())
        bands = memory.cache(_measure, ignore=["transformer", "recording"])(self, recording, key)
        return replace(bands, name=recording.name)


def _measure(transformer: BandTransformer, recording: Recording, key: object) -> BandEnergies:
    """Split one recording. ``key`` alone identifies the call in a cache."""
    with recording.open_at_own_rate(transformer.sample_rate, transformer.channel) as (blocks, rate):
        return with_source(transformer._split(blocks, rate), recording, rate)


def with_source(bands: BandEnergies, recording: Recording, rate: float) -> BandEnergies:
    """Check energies, and note in them the recording's name and what its own ``rate`` can hold."""
    if not np.isfinite(bands.energies.max(initial=0)):
        raise ValueError(
            f"{recording.name} is too loud to square in float32: scale its samples to about 1."
        )
    return replace(bands, name=recording.name, bandwidth=min(bands.bandwidth, rate / 2))
