"""Try a model on noise, so that its kernels are compiled before any worker starts."""

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from skwind._audio.files import open_audio

_SAMPLES = 2**17  # about three seconds, at the usual rates
_NOISE_LEVEL = 0.01


def warm_up(use: Callable[[list[tuple[np.ndarray, float]]], object], path: str) -> None:
    """Call ``use`` with an X that has the rate and the kind of samples of the file at ``path``.

    The file is not decoded, since a decoder that crashes must do so in a worker.
    """
    # Whatever goes wrong here will be reported for the file itself.
    with suppress(Exception):
        with open_audio(path) as audio:
            rate, channels, subtype = audio.sample_rate, audio.channels, audio.subtype
        sound = np.random.default_rng(0).normal(0, _NOISE_LEVEL, _SAMPLES).astype(np.float32)
        if subtype == "PCM_16":
            sound = (sound * np.iinfo(np.int16).max).astype(np.int16)
        use([(np.repeat(sound[:, None], channels, axis=1), rate)])
