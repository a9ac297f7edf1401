"""``skwind report``"""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import click

from skwind._cli._shared import (
    audio_length,
    count,
    grouping_options,
    jobs_option,
    min_score_option,
    plain_messages,
    resumable,
)

if TYPE_CHECKING:
    import pandas as pd

_MOST_LABELS = 20  # that get a line of their own


@click.command("report")
@click.argument("results", type=click.Path(path_type=Path))
@click.option(
    "--output",
    "-o",
    type=click.Path(file_okay=False, path_type=Path),
    metavar="DIR",
    help="The folder to write into, if RESULTS is read-only.  [default: RESULTS]",
)
@grouping_options
@min_score_option
@click.option(
    "--examples",
    type=click.IntRange(0, 100),
    default=6,
    show_default=True,
    metavar="N",
    help="How many calls of each label the page shows and plays.",
)
@click.option(
    "--audio",
    type=click.Path(exists=True, file_okay=False, path_type=Path),
    metavar="DIR",
    help="The folder of the recordings, if they have moved.",
)
@click.option(
    "--no-measure",
    is_flag=True,
    help="Results of skwind 0.1 hold no noise levels. Leave them unknown, and do not measure "
    "them from the recordings.",
)
@jobs_option
def command(
    results: Path,
    output: Path | None,
    timezone: str | None,
    recorder_pattern: str | None,
    min_score: dict[str, float],
    examples: int,
    audio: Path | None,
    no_measure: bool,
    jobs: int,
) -> None:
    """Count calls by hour and night, and show what the wind hid.

    RESULTS is the output folder of 'skwind detect'. This writes the page RESULTS/report.html, and
    the tables activity.csv (by hour), nights.csv and totals.csv. Events that a review has rejected
    are left out, and drawn calls are added. A sample of verdicts gives the true calls, with a 95%
    interval.
    """
    from skwind.report._report import write_files
    from skwind.report._survey import load_survey

    with plain_messages(), resumable():
        survey = load_survey(
            results,
            audio,
            timezone,
            recorder_pattern,
            min_score or None,
            measure=not no_measure,
            n_jobs=jobs,
            verbose=True,
        )
        tables = write_files(survey, output, examples)
    click.echo("\n".join(_summary(tables["survey"], tables["recorder"]["recorder"].nunique())))
    folder = output or results
    click.echo(f"Report:  {folder / 'report.html'}")
    names = ("activity.csv", "nights.csv", "totals.csv")
    click.echo("Tables:  " + ", ".join(str(folder / name) for name in names))


def _summary(totals: "pd.DataFrame", n_recorders: int) -> Iterator[str]:
    yield f"{count(n_recorders, 'recorder')}, {audio_length(totals['seconds'].max())} of audio."
    for row in totals[:_MOST_LABELS].itertuples():
        line = f"  {row.label}: {count(row.events, 'event')}"
        if row.calls_low < row.calls_high:
            line += f", of which about {row.calls:,.0f} are calls"
            line += f" (95% interval {row.calls_low:,.0f} to {row.calls_high:,.0f})"
        if not math.isnan(row.audible):
            line += f"; noise cost about {1 - row.audible:.0%} of the listening"
        yield line
        if not math.isnan(row.corrected_rate_low):
            ends = f"{row.corrected_rate_low:,.1f} to {row.corrected_rate_high:,.1f}"
            yield f"    corrected, {row.corrected_rate:,.1f} calls an hour (95% interval {ends})"
    if len(totals) > _MOST_LABELS:
        yield f"  and {count(len(totals) - _MOST_LABELS, 'more label')}"
    if totals["calls"].isna().any():
        yield "To estimate the true calls, judge a sample: press Measure in 'skwind review'."
