"""How close a denoised recording comes to the clean one."""

from collections.abc import Iterator, Sequence
from typing import TypeAlias

import numpy as np
import pandas as pd

from skwind._validation.parameters import is_number

#: The samples of one recording, or a list of such recordings.
Samples: TypeAlias = np.ndarray | pd.Series | Sequence[float] | Sequence[np.ndarray]

_LIMIT = 1e-20  # keeps a perfect or a silent estimate finite, at 200 dB either way


def si_sdr(clean: Samples, estimate: Samples) -> float:
    """The scale-invariant signal-to-distortion ratio, in dB.

    With ``target`` the multiple of ``clean`` that is nearest to ``estimate``, it is
    ``10 log10(|target|^2 / |estimate - target|^2)`` (Le Roux et al., 2019).

    Parameters
    ----------
    clean, estimate : array of shape (samples,), or list of such arrays
        One recording, or several. Each pair has one length and one sample rate.

    Returns
    -------
    float
        The mean over recordings. A perfect estimate gives 200, and a silent one -200.

    Examples
    --------
    >>> from skwind.metrics import si_sdr
    >>> round(si_sdr([1.0, 0.0], [5.0, 0.5]), 6)
    20.0
    """
    scores = []
    for truth, guess in _aligned(clean=clean, estimate=estimate):
        target = truth * (np.sum(guess * truth) / np.sum(truth**2))
        scores.append(_decibels(target, guess - target))
    return float(np.mean(scores))


def snr_improvement(clean: Samples, noisy: Samples, denoised: Samples) -> float:
    """How far denoising raised the signal-to-noise ratio, in dB.

    It is ``10 log10(|noisy - clean|^2 / |denoised - clean|^2)``. Unlike `si_sdr`, it counts a
    change of volume as an error, and it rewards turning a very noisy recording down.

    Parameters
    ----------
    clean, noisy, denoised : array of shape (samples,), or list of such arrays
        One recording, or several. Each triple has one length and one sample rate.

    Returns
    -------
    float
        The mean over recordings. Each of the two ratios is held within 200 dB.

    Examples
    --------
    >>> from skwind.metrics import snr_improvement
    >>> round(snr_improvement([1.0, 0.0], [1.0, 2.0], [1.0, 0.2]), 6)
    20.0
    """
    gains = []
    for truth, before, after in _aligned(clean=clean, noisy=noisy, denoised=denoised):
        snr_before = _decibels(truth, before - truth)
        snr_after = _decibels(truth, after - truth)
        gains.append(snr_after - snr_before)
    return float(np.mean(gains))


def _decibels(signal: np.ndarray, error: np.ndarray) -> float:
    wanted = np.sum(signal**2)
    unwanted = np.sum(error**2)
    ratio = 0.0
    if wanted:
        ratio = wanted / max(unwanted, _LIMIT * wanted)
    return 10 * np.log10(max(ratio, _LIMIT))


def _aligned(**arguments: Samples) -> Iterator[list[np.ndarray]]:
    """Each recording's versions, checked, as float64. The first is the clean one."""
    lists = {name: _as_list(name, value) for name, value in arguments.items()}
    if len({len(items) for items in lists.values()}) > 1:
        counts = ", ".join(f"{len(items)} in {name}" for name, items in lists.items())
        raise ValueError(f"The numbers of recordings differ ({counts}): give as many of each.")
    for index, items in enumerate(zip(*lists.values(), strict=True)):
        where = f"[{index}]" if len(lists["clean"]) > 1 else ""
        versions = [_samples(name + where, item) for name, item in zip(lists, items, strict=True)]
        for name, samples in zip(lists, versions, strict=True):
            if len(samples) != len(versions[0]):
                raise ValueError(
                    f"clean{where} has {len(versions[0])} samples but {name}{where} has "
                    f"{len(samples)}: give them at one sample rate, cut to one length."
                )
        if not versions[0].any():
            raise ValueError(f"clean{where} is silent, so no ratio to it exists: leave it out.")
        yield versions


def _as_list(name: str, value: Samples) -> list[object]:
    if isinstance(value, str) or not hasattr(value, "__len__") or len(value) == 0:
        raise ValueError(f"{name} holds no samples: give a 1-D array, or a list of them.")
    shape: tuple[int, ...] = getattr(value, "shape", ())
    if len(shape) == 2 and shape[0] > shape[1]:
        raise ValueError(
            f"{name} has shape {shape}, which looks like (samples, channels): give one "
            "channel, or the transpose to score each."
        )
    is_one_recording = is_number(next(iter(value)))
    if is_one_recording:
        return [value]
    return list(value)


def _samples(name: str, item: object) -> np.ndarray:
    samples = np.asarray(item)
    if samples.ndim != 1 or samples.dtype.kind not in "fiu":
        raise ValueError(f"{name} is not a 1-D array of samples: read a file with soundfile first.")
    if not np.isfinite(samples).all():
        raise ValueError(f"{name} holds NaN or infinite samples: cut them out, or set them to 0.")
    return samples.astype(float)
