"""What the denoisers share: input, protection of known calls, parallel work and the score."""

from abc import abstractmethod
from collections.abc import Iterator
from contextlib import ExitStack

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from skwind._annotations.tables import check_events
from skwind._audio.recording_list import at_rate, with_index_of
from skwind._audio.recordings import Recording, check_recordings, join_blocks
from skwind._denoise.protection import restore_boxes
from skwind._estimator.base import SoundTransformer, map_recordings
from skwind._validation.types import Calls, Recordings
from skwind.metrics._boxes import call_boxes
from skwind.metrics._denoising import si_sdr

NO_BOXES = np.empty((0, 4))


class Denoiser(SoundTransformer):
    """Turns each recording into an array of samples."""

    @abstractmethod
    def _denoise(self, recording: Recording, channel: int | None) -> Iterator[np.ndarray]:
        """One channel's denoised samples, in blocks whose sizes depend on its length alone."""

    def transform(self, X: Recordings, *, protect: Calls | None = None) -> list[np.ndarray]:
        """Give each recording in X, denoised: a 1-D float32 array at ``sample_rate``.

        Parameters
        ----------
        X : list, Series or array of recordings
        protect : list of DataFrame, optional
            Known calls, with an item per recording: annotations, a detector's events, or None. The
            sound within each box (``start``, ``end``, ``low``, ``high``) is left as it is. A call
            with no band covers all frequencies, or those of ``keep``. Rejected rows do not count.
        """
        check_is_fitted(self)
        recordings = check_recordings(X)
        boxes = [NO_BOXES] * len(recordings)
        if protect is not None:
            tables = check_events(protect, len(recordings), "protect")
            boxes = [self._boxes(table, f"protect[{index}]") for index, table in enumerate(tables)]
        jobs = with_index_of(recordings, zip(recordings, boxes, strict=True))
        denoised = map_recordings(self._transform_one, jobs, self.n_jobs)
        return at_rate(denoised, self.sample_rate)

    def fit_transform(
        self, X: Recordings, y: object = None, *, protect: Calls | None = None
    ) -> list[np.ndarray]:
        """Call ``fit``, and then `transform`. y is ignored."""
        return self.fit(X).transform(X, protect=protect)

    def score(self, X: Recordings, y: Recordings) -> float:
        """The mean improvement in `skwind.metrics.si_sdr`, in dB.

        Parameters
        ----------
        X : list, Series or array of recordings
            With noise.
        y : list, Series or array of recordings
            The same without it, in any of the forms that X takes.
        """
        check_is_fitted(self)
        noisy = check_recordings(X)
        try:
            clean = check_recordings(y)
        except ValueError as error:
            raise ValueError(
                "To score a denoiser, y must hold the clean recordings, in any form that X may "
                f"take. Read as X, it gave: {error}"
            ) from error
        if len(noisy) != len(clean):
            raise ValueError(
                f"X holds {len(noisy)} recordings but y holds {len(clean)}: give one clean "
                "recording for each noisy one."
            )
        pairs = list(zip(noisy, clean, strict=True))
        return float(np.mean(map_recordings(self._improvement, pairs, self.n_jobs)))

    def _band(self) -> tuple[float, float] | None:
        """Where the user has said that the calls lie, in Hz."""
        return None

    def _boxes(self, calls: pd.DataFrame, name: str) -> np.ndarray:
        return call_boxes(calls, self._band() or (0, np.inf), name)

    def _stream(
        self, recording: Recording, channel: int | None, boxes: np.ndarray
    ) -> Iterator[np.ndarray]:
        """One channel's output, with the original sound in the ``boxes`` that `_boxes` gave."""
        with ExitStack() as stack:
            blocks = self._denoise(recording, channel)
            if len(boxes):
                original, _ = stack.enter_context(recording.open(self.sample_rate, channel))
                blocks = restore_boxes(original, blocks, boxes, self.sample_rate)
            for block in blocks:
                if not np.isfinite(block).all():
                    raise ValueError(
                        f"{recording.name} is too loud to transform in float32: scale its samples "
                        "to about 1."
                    )
                yield block

    def _transform_one(self, job: tuple[Recording, np.ndarray]) -> np.ndarray:
        recording, boxes = job
        return join_blocks(self._stream(recording, self.channel, boxes))

    def _improvement(self, pair: tuple[Recording, Recording]) -> float:
        noisy_recording, clean_recording = pair
        noisy = noisy_recording.read(self.sample_rate, self.channel)
        clean = clean_recording.read(self.sample_rate, self.channel)
        try:
            before = si_sdr(clean, noisy)
        except ValueError as error:
            raise ValueError(f"{noisy_recording.name} cannot be scored: {error}") from error
        after = si_sdr(clean, self._transform_one((noisy_recording, NO_BOXES)))
        return after - before
