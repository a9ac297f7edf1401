"""Find the bands that hold nothing, which would bias the fit of the noise floor.

It takes each band's typical level (the natural log of its energy) and the bands' edges. It returns
a mask of the empty bands.

A filter leaves a cut-off in the spectrum: a step that is too deep and too steep to be wind. One
transition band lies between its passband, which is full, and its stopband, which is empty::

    level        ______________
                /              \\
           ____/                \\______
           empty      full       empty      frequency
            (high-pass)    (low-pass)
"""

import numpy as np

_DECIBEL = np.log(10) / 10  # in natural log energy
# The least attenuation in a stopband. A microphone's ripples are far shallower.
_MIN_ATTENUATION = 20 * _DECIBEL
# A transition band counts as empty if the filter has taken half of its power.
_HALF_POWER = 3 * _DECIBEL
# Wind's power falls as 1 / f**alpha. No wind is taken to have a larger alpha than this.
_STEEPEST_WIND = 4.0
# This far below the loudest band there is nothing but float32's rounding error.
_ROUNDING_ERROR = 130 * _DECIBEL
# A resampler's own roll-off starts at this share of the source's Nyquist frequency.
_PASSBAND = 0.95


def empty_bands(level: np.ndarray, edges: np.ndarray, bandwidth: float) -> np.ndarray:
    """A mask of the empty bands.

    Parameters
    ----------
    level : ndarray of shape (bands,)
        Each band's typical log energy.
    edges : ndarray of shape (bands + 1,)
        Where the bands meet, in Hz.
    bandwidth : float
        The highest frequency that the source could hold, in Hz.
    """
    empty = level < level.max() - _ROUNDING_ERROR

    was_upsampled = bandwidth < edges[-1]
    if was_upsampled:
        upper_edges = edges[1:]
        empty |= upper_edges > _PASSBAND * bandwidth

    first_full = _end_of_high_pass(level)
    empty[:first_full] = True
    empty[_start_of_low_pass(level, edges, first_full) :] = True
    return empty


def _end_of_high_pass(level: np.ndarray) -> int:
    """The first full band above a recorder's high-pass filter, or 0 if there is no such filter."""
    # A rise in the upper half of the spectrum would be insects, and no high-pass.
    candidates = np.arange(1, len(level) // 2)
    loudest_below = np.maximum.accumulate(level)[candidates - 1]
    rises = level[candidates + 1] - loudest_below

    # Of several cut-offs the highest counts, since all that lies below it is empty.
    for transition in candidates[rises > _MIN_ATTENUATION][::-1]:
        # A hum also rises steeply, but only past a filter does the level stay up for an octave.
        full = transition + 1
        next_octave = level[full : 2 * full + 1]
        if level[:transition].max() < next_octave.min() - _MIN_ATTENUATION:
            transition_is_empty = level[transition] < level[full] - _HALF_POWER
            return full if transition_is_empty else transition
    return 0


def _start_of_low_pass(level: np.ndarray, edges: np.ndarray, first_full: int) -> int:
    """The first band that an MP3's low-pass or an earlier upsampling emptied.

    If there is none, this is the number of bands.
    """
    # The lowest full band may still be attenuated by a high-pass, so it does not count.
    lowest = first_full + 1
    # A cut-off needs at least two full bands below its transition, and one empty band above.
    candidates = np.arange(lowest + 2, len(level) - 1)

    # Every band below the transition must be louder than every band above it. Otherwise the far
    # side of a hum or of an insect chorus would pass for a cut-off.
    quietest_so_far = np.minimum.accumulate(level[lowest:])
    loudest_from_here = np.maximum.accumulate(level[::-1])[::-1]
    falls = quietest_so_far[candidates - 1 - lowest] - loudest_from_here[candidates + 1]

    # Among the lowest bands, wind alone can fall steeply from one band to the next.
    log_centres = np.log((edges[:-1] + edges[1:]) / 2)
    fall_of_wind = _STEEPEST_WIND * (log_centres[candidates + 1] - log_centres[candidates - 1])

    transitions = candidates[falls > _MIN_ATTENUATION + fall_of_wind]
    if len(transitions) == 0:
        return len(level)
    transition = transitions[0]
    transition_is_empty = level[transition] < level[transition - 1] - _HALF_POWER
    return transition if transition_is_empty else transition + 1
