"""Fill in the templates of report.html. It holds no script, and fetches nothing."""

import math
from dataclasses import dataclass
from datetime import date, datetime
from pathlib import Path

import jinja2
import numpy as np
import pandas as pd

from skwind import __version__
from skwind._validation.option_names import reword
from skwind.io._text import write_text
from skwind.report._audibility import FEWEST_CALLS, Audibility
from skwind.report._baseline_warnings import FEWEST_OCCASIONS, BaselineWarnings, baseline_warnings
from skwind.report._calendar import Calendar
from skwind.report._charts import CALL_COLOURS, WIND_COLOURS
from skwind.report._example_calls import ExampleCall, example_calls
from skwind.report._label_charts import LabelCharts, label_charts
from skwind.report._rates import LEAST_AUDIBLE, NO_SAMPLE
from skwind.report._review_summary import Precision, precision_of, tally
from skwind.report._survey import Survey, exact_score
from skwind.report._tables import totals
from skwind.review._counting import LabelCount
from skwind.review._hour_segments import NO_TIME

_MOST_FILES_LISTED = 200  # of those that failed, and of those with notes
_MOST_NIGHTS_LISTED = 3000  # over all recorders and labels; the rest of the page is much smaller
_SCORE_DIGITS = 6  # as in detections.csv; fewer would round a recogniser's scores to 1
_UNKNOWN = "\N{EN DASH}"


@dataclass(frozen=True)
class _Label:
    """One label's part of the page."""

    name: str
    listening: Audibility | None
    calms: BaselineWarnings | None
    total: pd.Series
    count: LabelCount
    recorders: pd.DataFrame
    nights: dict[str, pd.DataFrame]
    """Each recorder's rows of nights.csv, unless they are too many to list."""
    charts: LabelCharts | None
    examples: list[ExampleCall]
    missing_examples: str
    precision: Precision


def write_page(path: Path, survey: Survey, tables: dict[str, pd.DataFrame], examples: int) -> None:
    """Write the page of a survey, given its `activity_table` for every period."""
    calendar = Calendar.of(tables["hour"])
    labels = [_label(name, survey, tables, calendar, examples) for name in survey.listening]
    files = survey.files
    is_failed = files["status"] == "failed"
    page = _environment().get_template("report.html")
    pieces = page.generate(
        name=survey.review.folder.name,
        today=date.today().isoformat(),
        version=__version__,
        calendar=calendar,
        zones=_zones(survey.segments["hour"]),
        labels=labels,
        tally=tally(survey),
        least_scores={label.precision.min_score for label in labels},
        cautions=survey.cautions,
        effort=_effort(survey),
        night_count=survey.segments.loc[survey.segments["night"] != NO_TIME, "night"].nunique(),
        failed=files[is_failed],
        noted=files[~is_failed & (files["note"] != "")],
    )
    write_text(path, pieces)


def _label(
    name: str,
    survey: Survey,
    tables: dict[str, pd.DataFrame],
    calendar: Calendar | None,
    examples: int,
) -> _Label:
    listening = survey.listening[name]
    own = {by: table[table["label"] == name] for by, table in tables.items()}
    total = totals(survey, name, np.zeros(len(survey.segments), int)).iloc[0]
    charts = None
    if calendar is not None:
        charts = label_charts(survey, name, own["hour"], own["night"], calendar)
    nights = {}
    if len(tables["night"]) <= _MOST_NIGHTS_LISTED:
        nights = dict(iter(own["night"].groupby("recorder")))
    is_counted = (survey.events["label"] == name) & survey.events["events"]
    shown, trouble = example_calls(
        survey.review, survey.events, np.flatnonzero(is_counted), examples
    )
    return _Label(
        name=name,
        listening=listening,
        calms=baseline_warnings(listening, survey.segments) if listening else None,
        total=total,
        count=survey.counts[name],
        recorders=own["recorder"],
        nights=nights,
        charts=charts,
        examples=shown,
        missing_examples=reword(trouble),
        precision=precision_of(survey, name),
    )


def _effort(survey: Survey) -> pd.DataFrame:
    """A row for each recorder, also for one whose every file failed."""
    files = survey.files.assign(failed=survey.files["status"] == "failed")
    effort = files.groupby("recorder").agg(
        files=("file", "size"),
        failed=("failed", "sum"),
        duration=("duration", "sum"),
        usable=("usable", "sum"),
    )
    dated = survey.segments[survey.segments["night"] != NO_TIME]
    nights = dated.groupby("recorder")["night"].agg(nights="nunique", first="min", last="max")
    return effort.join(nights).fillna({"nights": 0, "first": "", "last": ""}).reset_index()


def _zones(hours: pd.Series) -> list[str]:
    """The offsets that the hours have, such as "UTC+13:00". An empty one stands for none."""
    times = [datetime.fromisoformat(hour) for hour in hours.unique() if hour != NO_TIME]
    return sorted({time.tzname() or "" for time in times})


def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("skwind.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(
        whole=_whole,
        figure=_figure,
        score=_score,
        exact_score=exact_score,
        percent=_percent,
        share_right=_share_right,
        duration=_duration,
        day=_day,
        hertz=_hertz,
    )
    environment.globals.update(
        call_colours=CALL_COLOURS,
        wind_colours=WIND_COLOURS,
        fewest_calls=FEWEST_CALLS,
        fewest_occasions=FEWEST_OCCASIONS,
        least_audible=LEAST_AUDIBLE,
        no_sample=NO_SAMPLE,
        most_files=_MOST_FILES_LISTED,
        is_known=pd.notna,
    )
    return environment


def _whole(number: float) -> str:
    return _UNKNOWN if math.isnan(number) else f"{number:,.0f}"


def _figure(number: float) -> str:
    """To three digits, and never with an exponent."""
    if math.isnan(number) or number == 0:
        return _whole(number)
    decimals = max(0, 2 - math.floor(math.log10(abs(number))))
    return f"{number:,.{min(decimals, 3)}f}"


def _score(score: float) -> str:
    if math.isnan(score):
        return _UNKNOWN
    return np.format_float_positional(score, _SCORE_DIGITS, fractional=False, trim="-")


def _share_right(share: float) -> str:
    """Only all is 100%, and only none is 0%."""
    is_between = 0 < round(share, 9) < 1
    return _percent(min(max(share, 0.01), 0.99) if is_between else share)


def _percent(share: float) -> str:
    return _UNKNOWN if math.isnan(share) else f"{share:.0%}"


def _duration(seconds: float) -> str:
    if seconds >= 100 * 3600:
        return f"{seconds / 3600:,.0f} h"
    if seconds >= 3600:
        return f"{seconds / 3600:,.1f} h"
    if seconds >= 60:
        return f"{seconds / 60:.1f} min"
    return f"{seconds:.3g} s"


def _day(text: str) -> str:
    if not text:
        return "no clock time"
    day = date.fromisoformat(text)
    return f"{day.day} {day:%b %Y}"


def _hertz(low: float, high: float) -> str:
    if high >= 10_000:
        return f"{low / 1000:.3g}\N{EN DASH}{high / 1000:.3g} kHz"
    return f"{low:.0f}\N{EN DASH}{high:.0f} Hz"
