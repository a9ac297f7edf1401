"""``skwind report``"""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import click

from skwind._cli._shared import audio_length, count, jobs_option, plain_messages, resumable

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
@click.option(
    "--timezone",
    metavar="ZONE",
    help="The zone to count hours and nights in: +13:00, or Pacific/Auckland.  "
    "[default: the times of the run]",
)
@click.option(
    "--recorder-pattern",
    metavar="REGEX",
    help='Where the recorder is in each file\'s path: "^[^/]+" takes the first folder.  '
    "[default: from the metadata, the folders and the name]",
)
@click.option(
    "--min-score",
    type=float,
    metavar="X",
    help="Leave out the unreviewed events that score less than this.  [default: count them all]",
)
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
    min_score: float | None,
    examples: int,
    audio: Path | None,
    no_measure: bool,
    jobs: int,
) -> None:
    """Count calls by hour and night, and show what the wind hid.

    RESULTS is the output folder of 'skwind detect'. This writes the page RESULTS/report.html, and
    the tables activity.csv (by hour) and nights.csv. Events that a review has rejected are left
    out, and drawn calls are added.
    """
    from skwind.report import write_report

    with plain_messages(), resumable():
        hours = write_report(
            results,
            output=output,
            timezone=timezone,
            recorder_pattern=recorder_pattern,
            min_score=min_score,
            examples=examples,
            audio=audio,
            measure=not no_measure,
            n_jobs=jobs,
            verbose=True,
        )
    click.echo("\n".join(_summary(hours)))
    folder = output or results
    click.echo(f"Report:  {folder / 'report.html'}")
    click.echo(f"Tables:  {folder / 'activity.csv'}, {folder / 'nights.csv'}")


def _summary(hours: "pd.DataFrame") -> Iterator[str]:
    labels = list(hours.groupby("label"))
    seconds = max(rows["seconds"].sum() for _, rows in labels)
    yield f"{count(hours['recorder'].nunique(), 'recorder')}, {audio_length(seconds)} of audio."
    for label, rows in labels[:_MOST_LABELS]:
        line = f"  {label}: {count(rows['events'].sum(), 'event')}"
        measured = rows.dropna(subset="audible")
        if len(measured):
            lost = 1 - measured["audible_seconds"].sum() / measured["seconds"].sum()
            line += f"; noise cost about {lost:.0%} of the listening"
        yield line
    if len(labels) > _MOST_LABELS:
        yield f"  and {count(len(labels) - _MOST_LABELS, 'more label')}"
