"""AviaNZ's changepoint recognisers, run on the published method."""

import math
import warnings
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.pipeline import Pipeline
from sklearn.utils import Tags

from skwind._audio.files import MAX_SAMPLE_RATE, MIN_SAMPLE_RATE
from skwind._audio.recordings import Recording, check_recordings
from skwind._bands.energies import BandEnergies
from skwind._bands.target import Node
from skwind._bands.wavelet_packet import MAX_LEVEL
from skwind._detection.presets import make_detector
from skwind._detection.protocol import EventFinderMixin, Trace
from skwind._estimator.event_tables import EventTables, tables_like
from skwind._validation.parameters import check_integer, check_number
from skwind._validation.types import Calls, Recordings, StrPath

_PAGE = 900 * 16000  # The most samples that AviaNZ analyses at once.
_LOW_RATE, _LOW_RATE_PAGE = 4000, 300.0  # At this rate (Hz) or below, a page is this long (s).
_PENALTY_FACTOR = 1.1
_LEVEL = 5  # of the packet tree, unless a node lies deeper
_ROUNDING = 1e-9  # windows. A length that is whole but for this much is not rounded up.


class AviaNZRecogniser(EventFinderMixin, BaseEstimator):
    """A detector for each call type of a species. `load_model` makes it; it needs no fitting.

    Parameters
    ----------
    species : str
    sample_rate : float
        The rate of the analysis, in Hz.
    call_types : list of dict
        Each has ``label``, ``target`` (a list of `Node`), ``threshold``, ``band`` (Hz), and
        ``window``, ``min_duration``, ``max_duration`` and ``max_gap`` (s).
    method : {"ols", "quantile", "constant"}, default="ols"
        The wind adjustment, which is a setting of AviaNZ and not of the recogniser.
    channel : int or None, default=0
        The channel to analyse, counted from 0. None is the mean of all.
    """

    def __init__(
        self,
        species: str,
        sample_rate: float,
        call_types: list[dict[str, Any]],
        *,
        method: str = "ols",
        channel: int | None = 0,
    ) -> None:
        self.species = species
        self.sample_rate = sample_rate
        self.call_types = call_types
        self.method = method
        self.channel = channel

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.requires_fit = False
        return tags

    def fit(self, X: Recordings, y: Calls | None = None) -> Self:
        """Learn nothing: a recogniser comes trained."""
        return self

    def predict(self, X: Recordings) -> EventTables:
        """Find the events in each recording, with the call type as their ``label``."""
        return tables_like(X, [self._trace_one(item).events for item in check_recordings(X)])

    def trace(self, X: Recordings, *, detail: bool = True) -> list[Trace]:
        """Give each recording's events with its energies; see `skwind.base.trace`."""
        return [self._trace_one(item) for item in check_recordings(X)]

    def _trace_one(self, recording: Recording) -> Trace:
        rate = self.sample_rate if recording.is_plain_array else recording.sample_rate
        page_seconds = _LOW_RATE_PAGE if rate <= _LOW_RATE else _PAGE / rate
        energies: dict[tuple[float, int], BandEnergies] = {}
        tables = []
        for call in self.call_types:
            pipeline = self._pipeline(call)
            filterbank = pipeline[0]
            resolution = (call["window"], filterbank.level)
            if resolution not in energies:
                energies[resolution] = filterbank.fit_transform([recording])[0]
            bands = energies[resolution]
            tables.append(_find_calls(call, pipeline[1:], bands, page_seconds))

        with_events = [table for table in tables if len(table)]
        events = pd.concat(with_events or tables[:1])
        events = events.sort_values("start", kind="stable", ignore_index=True)
        events.attrs["duration"] = bands.duration
        return Trace(events, bands)

    def _pipeline(self, call: dict[str, Any]) -> Pipeline:
        pipeline = make_detector(
            call["target"],
            sample_rate=self.sample_rate,
            window=call["window"],
            max_duration=call["max_duration"],
            preset="paper",
        )
        level = max(_LEVEL, *(node.level for node in call["target"]))
        pipeline[0].set_params(level=level, channel=self.channel)
        pipeline[1].set_params(method=self.method)
        pipeline[-1].set_params(min_duration=call["min_duration"], max_gap=call["max_gap"])
        return pipeline


def _find_calls(
    call: dict[str, Any], detector: Pipeline, bands: BandEnergies, page_seconds: float
) -> pd.DataFrame:
    """The events of one call type, by the steps that follow the filterbank."""
    # The penalty grows with the number of windows that AviaNZ would search at once.
    n_windows = min(len(bands.energies), page_seconds / bands.window)
    longest = math.ceil(call["max_duration"] / bands.window - _ROUNDING)
    detector[-1].set_params(
        penalty=_PENALTY_FACTOR * call["threshold"] * math.log(max(n_windows, 2)),
        max_duration=longest * bands.window,
    )
    low, high = map(float, call["band"])
    events = detector.fit_predict([bands])[0]
    return events.assign(low=low, high=high, label=call["label"])


def read_recogniser(document: dict[str, Any], path: StrPath) -> AviaNZRecogniser:
    """Translate the JSON of a recogniser."""
    method = document.get("method", "wv")  # Those from before the changepoint method name none.
    if method != "chp":
        kind = f"older {method!r}" if method == "wv" else repr(method)
        raise ValueError(
            f"{path}: this AviaNZ recogniser is of the {kind} kind, and only the changepoint kind "
            "('chp') can be run; train it again in AviaNZ, or from your annotations with "
            "'skwind train'"
        )
    try:
        rate = document["SampleRate"]
        check_number("SampleRate", rate, MIN_SAMPLE_RATE, MAX_SAMPLE_RATE, closed=True)
        calls = [_call_type(entry, rate) for entry in document["Filters"]]
        if not calls:
            raise ValueError("it has no call types")
        recogniser = AviaNZRecogniser(str(document["species"]), rate, calls)
        recogniser.predict([np.zeros(1, np.float32)])  # The steps check their own settings.
    except (KeyError, TypeError, ValueError, AttributeError, OverflowError) as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else str(error).rstrip(".")
        raise ValueError(f"{path}: the AviaNZ recogniser cannot be used: {cause}") from error
    if document.get("NN") or document.get("CNN"):
        warnings.warn(
            f"{path}: the recogniser's neural network is ignored and only its wavelet stage is "
            "run, so expect more false alarms than in AviaNZ",
            stacklevel=3,
        )
    return recogniser


def _call_type(entry: dict[str, Any], rate: float) -> dict[str, Any]:
    wavelets = entry["WaveletParams"]
    if len(entry["TimeRange"]) != 4 or not wavelets["nodes"]:
        raise ValueError("each call type needs four numbers in TimeRange, and some nodes")
    times = [check_number("TimeRange", seconds, closed=True) for seconds in entry["TimeRange"]]
    shortest, longest, _, gap = times
    low, high = (check_number("FreqRange", edge, closed=True) for edge in entry["FreqRange"])
    return {
        "label": str(entry["calltype"]),
        "target": [heap_node(number) for number in wavelets["nodes"]],
        "threshold": check_number("thr", wavelets["thr"]),
        "band": (low, min(high or math.inf, rate / 2)),
        "window": check_number("win", wavelets["win"], hint=", in seconds"),
        "min_duration": shortest,
        "max_duration": longest,
        "max_gap": gap,
    }


def heap_node(number: int) -> Node:
    """The node that AviaNZ numbers so: from 0 at the root, level by level, in filter order."""
    last_number = 2 ** (MAX_LEVEL + 1) - 2
    # Counted from 1, each level starts at a power of two.
    from_one = check_integer("a node", number, 1, last_number) + 1
    level = from_one.bit_length() - 1
    # A high-pass filter mirrors its band, so filter order is the Gray code of frequency order.
    return Node(level, _from_gray_code(from_one - 2**level))


def _from_gray_code(code: int) -> int:
    number = 0
    while code:
        number ^= code
        code >>= 1
    return number
