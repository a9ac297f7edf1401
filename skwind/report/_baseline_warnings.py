"""How far the recorders' calms can be trusted, since the cost of noise is measured from them."""

from typing import NamedTuple

import pandas as pd

from skwind.report._audibility import Audibility
from skwind.review._hour_segments import NO_TIME

FEWEST_OCCASIONS = 3  # different hours, among which a recorder is likely to have met a calm
_NOTABLE_SHARE = 0.2  # of the audio
_NOTABLE_SPREAD = 6.0  # dB


class BaselineWarnings(NamedTuple):
    """The reasons to doubt one label's calms. Each is 0 if it is too slight to tell of."""

    recorders: int
    """How many have a calm."""
    brief: int
    """How many of those recorded on too few occasions."""
    spread: float
    """The dB from the quietest calm to the loudest."""


def baseline_warnings(listening: Audibility, segments: pd.DataFrame) -> BaselineWarnings:
    """Look at the recorders whose noise is known. A file without a clock time is one occasion."""
    measured = segments[listening.noise_seconds.sum(axis=1) > 0]
    occasion = measured["hour"].where(measured["hour"] != NO_TIME, measured["file"])
    is_brief = occasion.groupby(measured["recorder"]).nunique() < FEWEST_OCCASIONS
    seconds = measured.groupby("recorder")["seconds"].sum()
    is_notable = seconds[is_brief].sum() >= _NOTABLE_SHARE * seconds.sum()
    spread = float(listening.calm.max() - listening.calm.min())
    return BaselineWarnings(
        recorders=len(seconds),
        brief=int(is_brief.sum()) if is_notable else 0,
        spread=spread if spread >= _NOTABLE_SPREAD else 0.0,
    )
