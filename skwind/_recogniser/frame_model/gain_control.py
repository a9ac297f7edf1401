"""Automatic gain control: scale each patch of the spectrogram down by the level of its peaks.

Labelled calls are mostly loud, and a network can learn to tell them by level alone. After gain
control a loud call looks like a faint one, so the network must learn its shape.
"""

import numpy as np
from scipy import ndimage

_BANDS_PER_GROUP = 8  # which share one gain
_GROUPS_PER_PATCH = 3
_PATCH_REACH = 3  # frames on either side: about half of the shortest kind of call
#: How far to either side, in frames, the input can change a gain. It is filtered twice.
REACH = 2 * _PATCH_REACH


def with_gain_control(ratios: np.ndarray, limit: float, rows_per_frame: int) -> np.ndarray:
    """Scale ``ratios`` (rows, bands) of energy to noise, so that peaks stay at about ``limit``.

    Only the excess over the noise is scaled, and a patch with no loud peak changes little.
    """
    patch = (2 * _PATCH_REACH * rows_per_frame + 1, _GROUPS_PER_PATCH)
    first_bands = np.arange(0, ratios.shape[1], _BANDS_PER_GROUP)
    groups = np.maximum.reduceat(ratios, first_bands, axis=1)
    log_peaks = np.log1p(ndimage.maximum_filter(groups, patch))
    level = np.exp(ndimage.uniform_filter(log_peaks, patch))

    group_gains = 1 / (1 + level / np.float32(limit))
    gains = group_gains.repeat(_BANDS_PER_GROUP, axis=1)[:, : ratios.shape[1]]
    return 1 + gains * (ratios - 1)
