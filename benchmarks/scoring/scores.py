"""Scores of events against a task's calls, pooled over its recordings.

"Best threshold" is the cut of the reported events' scores that does best on these same
recordings. It shows how well the events are ranked, and flatters what a user would get.
"""

import numpy as np
import soundfile
from sklearn.metrics import f1_score, precision_recall_curve

from skwind.metrics import (
    event_average_precision,
    event_curve,
    event_fbeta,
    false_alarms_per_hour,
)

MIN_IOU = 0.3  # between a call and its event, as in DCASE's few-shot bioacoustics task
SEGMENT_SECONDS = 5.0
# Where more of the segments than this hold a call, to answer yes every time scores well.
_MOST_PRESENT = 1 / 3


def event_scores(calls, events):
    """The F1 of events that are matched one to one with calls."""
    hits, false_alarms, _ = event_curve(calls, events, min_iou=MIN_IOU)
    n_calls = sum(len(table) for table in calls)
    f1_by_threshold = 2 * hits / (n_calls + hits + false_alarms)
    return {
        "event F1": event_fbeta(calls, events, min_iou=MIN_IOU),
        "event F1, best threshold": f1_by_threshold.max(initial=0),
    }


def presence_scores(task, events, threshold=0.0):
    """The F1 of saying which segments hold the middle of a call. Scores lie from 0 to 1.

    A classifier of clips, which gives no times, can be scored in this way too.
    """
    no_event = -1.0
    is_present, top_scores = [], []
    for path, calls, found in zip(task.paths, task.calls, events, strict=True):
        duration = soundfile.info(path).duration
        n_segments = max(1, round(duration / SEGMENT_SECONDS))
        edges = np.linspace(0, duration, n_segments + 1)
        is_present.extend(_holds_middle(edges, calls).any(axis=1))
        scores = np.where(_holds_middle(edges, found), found["score"].to_numpy(float), no_event)
        top_scores.extend(scores.max(axis=1, initial=no_event))

    own = best = np.nan
    if np.mean(is_present) <= _MOST_PRESENT:
        own = f1_score(is_present, np.greater_equal(top_scores, threshold))
        precision, recall, _ = precision_recall_curve(is_present, top_scores)
        with np.errstate(invalid="ignore"):  # Both are 0 at a threshold with no hit.
            best = np.nanmax(2 * precision * recall / (precision + recall))
    return {"presence F1": own, "presence F1, best threshold": best}


def _holds_middle(edges, events):
    """Of shape (segments, events)."""
    middles = (events["start"].to_numpy(float) + events["end"].to_numpy(float)) / 2
    return (edges[:-1, np.newaxis] <= middles) & (middles <= edges[1:, np.newaxis])


def survey_scores(calls, events, background, background_events):
    """Scores in a survey, whose ``background`` recordings hold none of the calls."""
    no_calls = [[]] * len(background)
    return {
        "survey F1": event_fbeta(calls + no_calls, events + background_events, min_iou=MIN_IOU),
        "false alarms an hour": false_alarm_rate(background, background_events),
        "event F1": event_fbeta(calls, events, min_iou=MIN_IOU),
    }


def false_alarm_rate(paths, events):
    """Events an hour, in recordings that hold none of the calls."""
    durations = [soundfile.info(path).duration for path in paths]
    return false_alarms_per_hour([[]] * len(paths), events, durations=durations)


def average_precision(calls, events, background_events=()):
    """A score of the events' ranking, which needs no threshold."""
    alarms = [table for table in background_events if len(table)]
    return event_average_precision(calls + [[]] * len(alarms), events + alarms, min_iou=MIN_IOU)
