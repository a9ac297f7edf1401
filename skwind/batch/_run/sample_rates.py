"""The sample rate of the analysis, where the user names none."""

import pandas as pd

from skwind._audio.files import MAX_SAMPLE_RATE, MIN_SAMPLE_RATE

_RATES = (16000, 32000, 48000, 96000, 192000, 384000)
_LOW_RATE = 4000  # Hz, for calls that stay below `_LOW`
_TWO_BANDS = 32  # The lowest two of the 32 bands end at the sample rate over this.
_HEADROOM = 4  # The rate stays this many times the top of the band, to leave bands above it too.
_INFRASOUND = 125  # Hz, or close to it
_LOW = 500  # Hz. At 16 kHz these are the lowest two bands, with none below to fit the wind to.


def rate_for(high: float) -> int:
    """The rate for calls that reach up to ``high`` Hz: 16 kHz, unless they are too high or low."""
    if high <= _LOW:
        return _LOW_RATE
    for rate in _RATES:
        if high <= rate / 2:
            return rate
    return MAX_SAMPLE_RATE


def rate_for_band(low: float, high: float) -> int:
    """As `rate_for`; but lower, if it can be, until there are two bands below this one.

    With fewer, the floor under the call is extrapolated from above, and is too noisy to use.
    """
    rate = rate_for(high)
    if _INFRASOUND < high <= _LOW:
        return rate  # This one was chosen for such calls, as a bittern's.
    lowest_rate = max(MIN_SAMPLE_RATE, _HEADROOM * high)
    while 0 < low < rate / _TWO_BANDS and rate / 2 >= lowest_rate:
        rate //= 2
    return rate


def rate_for_calls(calls: pd.DataFrame) -> int:
    """The rate for annotated calls, whose boxes are often drawn far higher than their energy."""
    top = calls["high"].median()
    if top <= _LOW:
        return rate_for(top)
    boxes = calls[(calls["low"] > 0) & (calls["high"] > 0)]  # Others span the whole view.
    # The energy reaches about two thirds of the way up a box.
    reach = (0.35 * boxes["low"] + 0.65 * boxes["high"]).median()
    return rate_for(reach) if reach > _LOW else _RATES[0]
