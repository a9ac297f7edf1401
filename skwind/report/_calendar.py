"""The nights and the hours of the day that all charts of a report share."""

from dataclasses import dataclass
from datetime import date, timedelta
from itertools import pairwise

import numpy as np
import pandas as pd

from skwind.review._hour_segments import NO_TIME

_NOON = 12
_LONGEST_GAP = timedelta(days=14)  # A longer one, as between two seasons, takes a single column.
_BREAK = "…"


@dataclass(frozen=True)
class Calendar:
    """Nights are the columns of a chart, and hours from noon on are its rows."""

    nights: list[str]
    hours: list[int]

    @classmethod
    def of(cls, hours: pd.DataFrame) -> "Calendar | None":
        """The calendar that holds these rows of activity.csv; None if none has a clock time."""
        dated = with_clock_time(hours.drop_duplicates("hour"))
        if dated.empty:
            return None
        recorded = sorted(map(date.fromisoformat, dated["night"].unique()))
        nights = [recorded[0].isoformat()]
        for before, night in pairwise(recorded):
            if night - before > _LONGEST_GAP:
                nights += [f"{_BREAK}{before}", night.isoformat()]
            else:
                nights += list(pd.date_range(before, night)[1:].strftime("%Y-%m-%d"))

        since_noon = (dated["clock"] - _NOON) % 24
        hours_of_day = (np.arange(since_noon.min(), since_noon.max() + 1) + _NOON) % 24
        return cls(nights, hours_of_day.tolist())

    @property
    def night_names(self) -> list[str]:
        """Such as "1 Mar"."""
        names = []
        for night in self.nights:
            if night.startswith(_BREAK):
                names.append(_BREAK)
            else:
                day = date.fromisoformat(night)
                names.append(f"{day.day} {day:%b}")
        return names

    @property
    def hour_names(self) -> list[str]:
        return [f"{hour:02}:00" for hour in self.hours]

    def totals(self, hours: pd.DataFrame, values: pd.Series) -> np.ndarray:
        """The sum of ``values`` in each hour (rows) and night (columns), less any NaN."""
        rows = pd.Index(self.hours).get_indexer(hours["clock"])
        columns = pd.Index(self.nights).get_indexer(hours["night"])
        totals = np.zeros((len(self.hours), len(self.nights)))
        np.add.at(totals, (rows, columns), np.nan_to_num(values.to_numpy(float)))
        return totals


def with_clock_time(hours: pd.DataFrame) -> pd.DataFrame:
    """The rows that have an hour, with its number from 0 to 23 as ``clock``."""
    dated = hours[hours["hour"] != NO_TIME]
    return dated.assign(clock=dated["hour"].str[len("2024-03-01T") :].str[:2].astype(int))
