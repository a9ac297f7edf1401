"""Find the bands in which labelled calls are loud."""

import numpy as np
from scipy import special

from skwind._noise.polynomial_fit import log_variance

_QUIET_SHARE = 0.3  # of the time between the calls, a band is taken to hold nothing but noise
# In log energy squared. It limits the weight of a band that is unusually steady.
_LEAST_VARIANCE = 0.015
_CHANCE_CONTRAST = 0.05  # squared: a recording whose calls stand out no more than this counts less
_SHARE_OF_PEAK = 0.35  # a band with less contrast than this is not part of the call
_OCTAVES = 2.2  # nor is one that lies further than this from the band with the most
_TAILS = 0.1  # of the contrast, left outside the call's band on either side


def call_contrast(
    logs: np.ndarray, dof: np.ndarray, in_call: np.ndarray, between: np.ndarray, all_marked: bool
) -> np.ndarray | None:
    """How much louder each band of one recording is in its calls, on a scale of about 1.

    ``logs`` is the log energy (windows, bands), and ``dof`` each band's degrees of freedom. The
    masks choose the windows in the calls and between them. None if either has too few.
    ``all_marked`` says that no call lies between the marked ones.
    """
    if not in_call.any() or between.sum() < 2:
        return None
    noise_variance = log_variance(dof)

    if all_marked:
        background = logs[between].mean(axis=0)
    else:
        # Unmarked calls would raise a mean, so it is worked out from a low quantile, as if the logs
        # were normal. That is only a fallback, since it favours the bands where other animals call.
        quantile = np.quantile(logs[between], _QUIET_SHARE, axis=0)
        background = quantile - special.ndtri(_QUIET_SHARE) * np.sqrt(noise_variance)
    rise = logs[in_call].mean(axis=0) - background

    # Low bands are narrow, so in a few windows chance alone moves them more than a faint song
    # moves its own. Each rise is therefore shrunk toward 0 by its standard error.
    standard_error = np.sqrt(noise_variance * (1 / in_call.sum() + 1 / between.sum()))
    rise -= rise.clip(-standard_error, standard_error)

    variance = np.maximum(logs[between].var(axis=0), noise_variance)
    contrast = rise / np.sqrt(variance + _LEAST_VARIANCE)
    # So that one loud recording cannot dominate the mean.
    return contrast / np.sqrt(np.mean(contrast**2) + _CHANCE_CONTRAST)


def loud_bands(contrast: np.ndarray, frequencies: np.ndarray) -> tuple[int, int, int]:
    """The lowest, middle and highest band of a call. ``contrast`` is 0 where it is not."""
    peak = contrast.argmax()
    weights = (contrast - _SHARE_OF_PEAK * contrast[peak]).clip(0)
    weights[np.abs(np.log2(frequencies / frequencies[peak])) > _OCTAVES] = 0
    if not weights.any():
        return 0, len(contrast) // 2, len(contrast) - 1
    shares = np.cumsum(weights) / weights.sum()
    lowest, middle, highest = np.searchsorted(shares, [_TAILS, 0.5, 1 - _TAILS])
    return int(lowest), int(middle), int(highest)
