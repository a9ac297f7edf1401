"""What a run looked for, and which earlier results that replaces."""

import json
import math
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple

import pandas as pd

from skwind._annotations.labels import DEFAULT_LABEL, label_key

UNNAMED = ("", DEFAULT_LABEL)  # An event with such a label may be of any kind.


class Search(NamedTuple):
    """A label that a run looked for. It is empty for a model that does not declare its labels."""

    label: str
    low: float = 0.0
    high: float = math.inf
    max_gap: float = 0.15
    """The seconds between two parts of a call, at most. The default is the command's."""
    given_gap: float | None = None
    """The ``max_gap`` that the model was given, if any. A model of its review keeps it."""
    spans: tuple[tuple[float, float], ...] | None = None
    """The starts and ends, in seconds, of what was searched in one recording. None is all of it."""

    @property
    def band(self) -> str:
        """The band as text. It identifies a detector whose label has been changed."""
        return f"{self.low:.6g}-{self.high:.6g}"

    @property
    def is_named(self) -> bool:
        return label_key(self.label) not in UNNAMED

    def is_for(self, label: str) -> bool:
        return label_key(self.label) == label_key(label)

    def overlaps(self, low: float, high: float) -> bool:
        """Whether its band meets this one. An unknown edge is NaN, and meets any band."""
        return not (low >= self.high or high <= self.low)

    def covers(self, time: float) -> bool:
        """Whether an event that starts so many seconds into the recording was searched for."""
        return self.spans is None or any(start <= time < end for start, end in self.spans)

    def share_of(self, start: float, end: float) -> float:
        """How much of the time between these seconds of the recording was searched."""
        if self.spans is None:
            return 1.0
        covered = sum(max(0, min(end, last) - max(start, first)) for first, last in self.spans)
        return covered / (end - start) if covered else 0.0

    def can_find(self, labels: Sequence[str]) -> bool:
        """Whether it looked for one of these labels, or for any call. With none given, it did."""
        return not labels or not self.is_named or any(map(self.is_for, labels))

    def replaces(self, earlier: "Search") -> bool:
        """Whether both would count the same calls. Otherwise the survey keeps both."""
        if self.is_for(earlier.label) or self.band == earlier.band:
            return True
        # Two species may share a part of their bands.
        are_two_kinds = self.is_named and earlier.is_named
        return not are_two_kinds and self.overlaps(earlier.low, earlier.high)

    def renamed(self, names: Mapping[str, str]) -> "Search":
        """Under the name that a review has given its label, if it has."""
        return self._replace(label=names.get(label_key(self.label), self.label))


def given_gap(files: pd.DataFrame, labels: Sequence[str]) -> float | None:
    """The ``max_gap`` with which these labels were searched for, if they were given just one."""
    searches = {search for own in set(files["searches"]) for search in own}
    own = {search for search in searches if any(map(search.is_for, labels))}
    gaps = {search.given_gap for search in own or searches} - {None}
    return gaps.pop() if len(gaps) == 1 else None


def searched_for(files: pd.DataFrame, labels: Sequence[str]) -> pd.Series:
    """Which files were searched, at least in part, for one of these labels or for any call."""
    is_searched = {
        own: any(search.can_find(labels) and search.spans != () for search in own)
        for own in set(files["searches"])
    }
    return pd.Series([is_searched[own] for own in files["searches"]], files.index, bool)


@lru_cache(maxsize=4096)
def parse_searches(text: str) -> tuple[Search, ...]:
    """From the JSON in which the store keeps them."""
    searches = (Search(*fields) for fields in json.loads(text))
    return tuple(
        own if own.spans is None else own._replace(spans=tuple((a, b) for a, b in own.spans))
        for own in searches
    )
