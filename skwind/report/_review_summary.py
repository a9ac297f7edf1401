"""What the page says of the review: where each verdict went, and how precise the run is."""

from typing import NamedTuple

import pandas as pd

from skwind.report._survey import Survey
from skwind.review._counting import least_score
from skwind.review._precision import supported


class Precision(NamedTuple):
    """What is known of the detections of one label that reach the survey's least score."""

    min_score: float | None
    detections: int
    estimate: pd.Series | None
    """The row of `Review.precision` that covers them all, if the verdicts support one."""


def tally(survey: Survey) -> pd.DataFrame:
    """For each label, what became of this run's detections, and the verdicts on other events."""
    events = survey.events
    is_detection = events["detected"]
    is_unreviewed = is_detection & ~events["accepted"] & ~events["rejected"]
    is_call = events["events"] | events["continued"]
    flags = {
        "detections": is_detection,
        "accepted": events["accepted"],
        "rejected": events["rejected"] & is_detection,
        "unreviewed": is_unreviewed & is_call,
        "too_low": is_unreviewed & ~is_call,
        "added": events["drawn"],
        "rejected_others": events["rejected"] & ~is_detection,
        "continued": events["continued"] & is_detection,
        "counted": events["events"],
    }
    counts = pd.DataFrame(
        {name: events["label"][flag].value_counts() for name, flag in flags.items()}
    )
    return counts.set_axis(list(counts.index)).reindex(list(survey.listening), fill_value=0)


def precision_of(survey: Survey, label: str) -> Precision:
    """A sample of only the higher scores is no estimate, because the counts hold the others too."""
    review, least = survey.review, least_score(survey.min_score, label)
    detections = len(review._scores(label, min_score=least))
    table = supported(review.precision(label=label, min_score=least), detections)
    covering = table[table["events"] == detections]
    return Precision(least, detections, covering.iloc[0] if len(covering) else None)
