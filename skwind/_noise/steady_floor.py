"""A floor in two parts: each band's steady level, and the gusts that move all bands together.

It takes one recording's energies (windows, bands), and returns the floor, of the same shape.
``dof`` is each band's degrees of freedom, and ``silent`` marks the windows of digital silence.

The paper's polynomial cannot follow a hum, an insect chorus or a microphone's response, which
matters when every band is used. So each band is first divided by its own steady level, and
the polynomial is fitted to what remains. Everything is measured in blocks of a few windows, and
near the block in question, so that a long recording can be worked through a page at a time.
"""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from skwind._noise.floor import LOG_LIMIT, log_energy
from skwind._noise.polynomial_fit import combine, fit_polynomials, log_bias
from skwind._runtime.jit import kernel

_BLOCK = 4  # windows that are averaged; one alone is too noisy to show a faint gust
_GUST_BLOCKS = 5  # a gust must last for most of this many blocks, which a click or a note does not
_QUIET_SHARE = 0.3  # of the time, a band is taken to hold nothing but noise
_QUIETEST_SHARE = 0.05  # of the time, a band is as quiet as a lull can make it
# A band this far (35 dB) below the upper quartile of the bands is empty, as above an MP3's
# low-pass. Its floor is held there, or else rounding noise would be magnified into sounds.
_EMPTY = 3.5 * np.log(10)


class GustModel(NamedTuple):
    """The regression that follows the gusts."""

    design: np.ndarray
    """The polynomial's terms in every band, of shape (bands, terms)."""
    fitted: np.ndarray
    """Which bands enter the fit."""
    tau: float | None
    """The quantile, or None for least squares."""


def steady_floor(
    energies: np.ndarray, silent: np.ndarray, dof: np.ndarray, span: float, gusts: GustModel | None
) -> np.ndarray:
    """The floor of ``energies`` (windows, bands), with steady levels over ``span`` windows."""
    blocks, has_sound = _block_means(energies, silent)
    logs = log_energy(blocks)
    half_span = _half_span(span)

    steady, quietest = _running_quantiles(logs, has_sound, half_span, _QUIET_SHARE, _QUIETEST_SHARE)
    quartile_rank = 3 * len(dof) // 4
    upper_quartile = np.sort(steady, axis=1)[:, [quartile_rank]]
    lowest = upper_quartile - np.float32(_EMPTY)
    log_floor = steady

    if gusts is not None:
        # Both are held at `lowest`, so that an empty band shows no rise.
        rise = np.maximum(logs, lowest) - np.maximum(steady, lowest)
        rise[~has_sound] = 0
        terms = fit_polynomials(gusts.design[gusts.fitted], rise[:, gusts.fitted], gusts.tau)
        terms = ndimage.median_filter(terms, (_GUST_BLOCKS, 1), mode="mirror")
        gust = combine(terms, gusts.design.T)
        # The gusts biased the first estimate of the steady level, so it is taken again.
        (steady,) = _running_quantiles(logs - gust, has_sound, half_span, _QUIET_SHARE)
        # A hum does not drop with the wind, so in a lull its bands keep their own level.
        log_floor = np.maximum(gust + steady, quietest)

    # A low quantile lies below the noise's mean, by an amount that the chi-squared law gives.
    block_dof = _BLOCK * dof
    bias = log_bias(block_dof, _QUIET_SHARE).astype(np.float32)
    log_floor = np.maximum(log_floor, lowest) - bias
    floor_of_blocks = np.exp(log_floor.clip(-LOG_LIMIT, LOG_LIMIT))

    middle_of_first_block = (_BLOCK - 1) / 2  # in windows
    return _interpolate(floor_of_blocks, _BLOCK, middle_of_first_block, len(energies))


def steady_reach(span: float) -> tuple[int, int]:
    """How many windows on either side affect a window's floor, and the step of the grid.

    The grid is the windows at which steady levels are measured, so a page must start on it.
    """
    grid = _half_span(span) * _BLOCK
    # Each of the two running quantiles reaches two grid steps, and the gusts a few blocks more.
    return 4 * grid + _GUST_BLOCKS * _BLOCK, grid


def _half_span(span: float) -> int:
    """Half of ``span`` windows, in blocks."""
    return max(1, round(span / _BLOCK / 2))


def _running_quantiles(
    logs: np.ndarray, has_sound: np.ndarray, half_span: int, *shares: float
) -> list[np.ndarray]:
    """For each share, that quantile of each band of ``logs`` (blocks, bands) around each block.

    It is measured every ``half_span`` blocks, over that many on either side, and interpolated
    between. Only the blocks where ``has_sound`` is true count, if a span has any.
    """
    count = len(logs)
    last_start = max(0, count - 2 * half_span)
    # At either end the span is moved inward, so that it is never shorter than elsewhere.
    starts = np.clip(np.arange(-half_span, count, half_span), 0, last_start).tolist()

    levels: dict[int, np.ndarray] = {}
    for start in set(starts):
        span = slice(start, start + 2 * half_span)
        rows = logs[span]
        if has_sound[span].any():
            rows = rows[has_sound[span]]
        ranks = (np.array(shares) * len(rows)).astype(int)
        levels[start] = np.sort(rows.T, axis=1)[:, ranks].T

    knots = np.stack([levels[start] for start in starts], axis=1)  # shares, spans, bands
    return [_interpolate(np.ascontiguousarray(level), half_span, 0.0, count) for level in knots]


@kernel
def _block_means(energies: np.ndarray, silent: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean of each block's windows that hold sound, and whether there were any."""
    count = (len(energies) + _BLOCK - 1) // _BLOCK
    means = np.zeros((count, energies.shape[1]), np.float32)
    n_with_sound = np.zeros(count, np.float32)
    for window in range(len(energies)):
        if not silent[window]:
            n_with_sound[window // _BLOCK] += 1
            for band in range(energies.shape[1]):
                means[window // _BLOCK, band] += energies[window, band]
    for block in range(count):
        for band in range(energies.shape[1]):
            means[block, band] /= max(n_with_sound[block], np.float32(1))
    return means, n_with_sound > 0


@kernel
def _interpolate(knots: np.ndarray, spacing: int, first: float, count: int) -> np.ndarray:
    """``count`` rows on straight lines between ``knots``, which are ``spacing`` rows apart.

    The first knot is at the row ``first``. Beyond the outer knots the rows stay level.
    """
    rows = np.empty((count, knots.shape[1]), np.float32)
    for row in range(count):
        place = max(0.0, (row - first) / spacing)
        before = knots[min(int(place), len(knots) - 1)]
        after = knots[min(int(place) + 1, len(knots) - 1)]
        share = np.float32(place % 1)
        for band in range(len(before)):
            rows[row, band] = before[band] + share * (after[band] - before[band])
    return rows
