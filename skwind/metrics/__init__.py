"""Scores for detection and denoising, as functions and as scorers."""

from skwind.metrics._denoising import si_sdr, snr_improvement
from skwind.metrics._detection import (
    event_average_precision,
    event_curve,
    event_fbeta,
    event_precision,
    event_recall,
    false_alarms_per_hour,
    segment_fbeta,
    segment_precision,
    segment_recall,
)
from skwind.metrics._matching import match_events
from skwind.metrics._retention import call_retention
from skwind.metrics._scorers import get_scorer, get_scorer_names

__all__ = [
    "call_retention",
    "event_average_precision",
    "event_curve",
    "event_fbeta",
    "event_precision",
    "event_recall",
    "false_alarms_per_hour",
    "get_scorer",
    "get_scorer_names",
    "match_events",
    "segment_fbeta",
    "segment_precision",
    "segment_recall",
    "si_sdr",
    "snr_improvement",
]
