"""The metrics in the form that ``scoring=`` takes."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

from sklearn.metrics import make_scorer

from skwind._validation.parameters import check_option
from skwind._validation.types import Calls, Recordings
from skwind.metrics import _detection
from skwind.metrics._retention import call_retention, check_retention_options

_METRICS: dict[str, Callable[..., float]] = {
    "event_f1": _detection.event_fbeta,
    "event_fbeta": _detection.event_fbeta,
    "event_precision": _detection.event_precision,
    "event_recall": _detection.event_recall,
    "event_average_precision": _detection.event_average_precision,
    "segment_f1": _detection.segment_fbeta,
    "segment_fbeta": _detection.segment_fbeta,
    "segment_precision": _detection.segment_precision,
    "segment_recall": _detection.segment_recall,
    "neg_false_alarms_per_hour": _detection.false_alarms_per_hour,
}
_DENOISING = ("si_sdr_improvement", "call_retention")


def _retention(denoiser: Any, X: Recordings, y: Calls | Recordings, **options: Any) -> float:
    options.setdefault("channel", getattr(denoiser, "channel", 0))
    return call_retention(y, X, denoiser.transform(X), **options)


def _own_score(denoiser: Any, X: Recordings, y: Recordings) -> float:
    return denoiser.score(X, y)


def get_scorer_names(task: str = "detection") -> list[str]:
    """The names that `get_scorer` takes, for the task "detection" or "denoising"."""
    names = {"detection": _METRICS, "denoising": _DENOISING}
    return list(names[check_option("task", task, list(names))])


def get_scorer(name: str, **options: float | str | Sequence[float] | None) -> Callable[..., float]:
    """A metric as a scorer, for ``scoring=``. A dict of them scores several at once.

    Parameters
    ----------
    name : str
        One of `get_scorer_names`. Larger is always better, hence "neg_false_alarms_per_hour".
        For a denoiser, "si_sdr_improvement" is its ``score``, and needs the clean recordings in y.
        "call_retention" takes those too, or tables of calls.
    **options
        The metric's own keyword parameters.

    Examples
    --------
    >>> from skwind.metrics import get_scorer
    >>> scoring = {"f2": get_scorer("event_fbeta", beta=2), "recall": get_scorer("event_recall")}
    """
    check_option("name", name, [*_METRICS, *_DENOISING])
    # A search would turn a wrong option into NaN scores, so options are tried now.
    if name == "si_sdr_improvement":
        if options:
            raise TypeError(f"{name} has no options: leave out {', '.join(options)}.")
        return _own_score
    if name == "call_retention":
        check_retention_options(**options)  # type: ignore[arg-type]
        return partial(_retention, **options)

    metric = _METRICS[name]
    counts_false_alarms = name == "neg_false_alarms_per_hour"

    trial_options = dict(options)
    if counts_false_alarms:
        trial_options["durations"] = 1
    metric([[]], [[]], **trial_options)
    return make_scorer(metric, greater_is_better=not counts_false_alarms, **options)
