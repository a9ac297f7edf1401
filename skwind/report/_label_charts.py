"""What the page shows of each label: its totals, and the charts of each recorder."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from skwind.report._calendar import Calendar, with_clock_time
from skwind.report._charts import (
    CALL_COLOURS,
    WIND_COLOURS,
    Bars,
    HeatMap,
    bars,
    heat_map,
    round_up,
)
from skwind.report._survey import Survey
from skwind.report._tables import totals

_NO_HOUR = 24  # gathers the recordings without a clock time
# The widths of charts, in pixels and without their labels.
_THIRD, _SIDE, _WHOLE, _OVERVIEW = 300, 380, 1020, 920
_MOST_NIGHTS_IN_A_THIRD = 45
_HEAT_HEIGHT = 130
_RECORDER_HEIGHT = 14  # of a row of the overview
_FEWEST_FOR_OVERVIEW = 5  # recorders
_TOP_QUANTILE = 0.95  # of the rates above 0, so that one busy hour does not make all others pale
_LETTER_WIDTH, _LEAST_MARGIN = 6.5, 140  # for the recorders' names, beside the overview


@dataclass(frozen=True)
class RecorderCharts:
    """One recorder's calls of one label."""

    nights: Bars
    calls: HeatMap
    wind: HeatMap | None


@dataclass(frozen=True)
class LabelCharts:
    """The charts of one label. Its heat maps of calls share a scale that ends at ``top_rate``."""

    top_rate: float
    hours_of_day: Bars
    overview: tuple[HeatMap, HeatMap] | None
    """Calls and wind, with a row for each recorder."""
    overview_margin: int
    recorders: dict[str, RecorderCharts]
    is_wide: bool


def label_charts(
    survey: Survey, label: str, hours: pd.DataFrame, nights: pd.DataFrame, calendar: Calendar
) -> LabelCharts:
    """Draw one label's rows of activity.csv and nights.csv."""
    hours = with_clock_time(hours)
    hours, nights = _with_call_rates(hours), _with_call_rates(nights)
    rates = hours.loc[hours["rate"] > 0, "rate"]
    top_rate = round_up(rates.quantile(_TOP_QUANTILE)) if len(rates) else 1.0
    is_wide = len(calendar.nights) > _MOST_NIGHTS_IN_A_THIRD

    clock = with_clock_time(survey.segments)["clock"].reindex(
        survey.segments.index, fill_value=_NO_HOUR
    )
    by_clock = _with_call_rates(totals(survey, label, clock.to_numpy())).reindex(calendar.hours)
    hours_of_day = _rate_bars(by_clock, calendar.hour_names, _SIDE)

    recorders = {}
    nights_of = nights.set_index("night").groupby("recorder")
    for name, own in hours.groupby("recorder"):
        own_nights = nights_of.get_group(name).reindex(calendar.nights)
        width = _WHOLE if is_wide else _THIRD
        recorders[str(name)] = _recorder_charts(own, own_nights, calendar, top_rate, width)

    overview = None
    if len(recorders) >= _FEWEST_FOR_OVERVIEW:
        overview = _overview(nights, list(recorders), calendar, top_rate)
    margin = max(_LEAST_MARGIN, round(_LETTER_WIDTH * max(map(len, recorders), default=0)) + 10)
    return LabelCharts(top_rate, hours_of_day, overview, margin, recorders, is_wide)


def _with_call_rates(rows: pd.DataFrame) -> pd.DataFrame:
    """Where the true calls have been estimated, they take the place of the events."""
    precision = (rows["calls"] / rows["events"]).fillna(1)
    return rows.assign(events=rows["events"] * precision, rate=rows["rate"] * precision)


def _recorder_charts(
    hours: pd.DataFrame, nights: pd.DataFrame, calendar: Calendar, top_rate: float, width: float
) -> RecorderCharts:
    # When the clocks go back, two rows share a cell.
    events = calendar.totals(hours, hours["events"])
    seconds = calendar.totals(hours, hours["seconds"])
    audible = calendar.totals(hours, hours["audible_seconds"])
    measured = calendar.totals(hours, hours["seconds"].where(hours["audible"].notna()))
    rates = 3600 * events / np.where(seconds > 0, seconds, np.nan)
    lost = 1 - audible / np.where(measured > 0, measured, np.nan)

    night_names = calendar.night_names
    axes = calendar.hour_names, night_names, (width, _HEAT_HEIGHT)
    calls = heat_map(_darkness(rates, top_rate), CALL_COLOURS, *axes)
    wind = heat_map(lost, WIND_COLOURS, *axes) if measured.any() else None
    return RecorderCharts(_rate_bars(nights, night_names, width), calls, wind)


def _overview(
    nights: pd.DataFrame, recorders: list[str], calendar: Calendar, top_rate: float
) -> tuple[HeatMap, HeatMap]:
    def cells(column: str) -> np.ndarray:
        table = nights.pivot(index="recorder", columns="night", values=column)
        return table.reindex(index=recorders, columns=calendar.nights).to_numpy(float)

    axes = recorders, calendar.night_names, (_OVERVIEW, _RECORDER_HEIGHT * len(recorders))
    calls = heat_map(_darkness(cells("rate"), top_rate), CALL_COLOURS, *axes)
    return calls, heat_map(1 - cells("audible"), WIND_COLOURS, *axes)


def _rate_bars(rows: pd.DataFrame, names: list[str], width: float) -> Bars:
    """The interval is that of the corrected rate, or of the calls found where none is corrected."""
    hours = rows["seconds"].where(rows["seconds"] > 0) / 3600
    of_calls = rows[["calls_low", "calls_high"]].div(hours, axis=0).to_numpy(float)
    intervals = rows[["corrected_rate_low", "corrected_rate_high"]].to_numpy(float)
    intervals = np.where(np.isnan(intervals) | np.isnan(of_calls), of_calls, intervals)
    counted, corrected = rows[["rate", "corrected_rate"]].to_numpy(float).T
    return bars(counted, corrected, intervals, names, width)


def _darkness(rates: np.ndarray, top_rate: float) -> np.ndarray:
    """The square root lets a single call show beside a chorus."""
    return np.sqrt(rates / top_rate)
