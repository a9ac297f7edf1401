"""``skwind occupancy``"""

from pathlib import Path

import click

from skwind._cli._shared import count, grouping_options, min_score_option, plain_messages


@click.command("occupancy")
@click.argument("results", type=click.Path(path_type=Path))
@click.option(
    "--output",
    "-o",
    type=click.Path(file_okay=False, path_type=Path),
    metavar="DIR",
    help="The folder to write history.csv into.  [default: RESULTS]",
)
@click.option("--label", metavar="NAME", help="The kind of call, if there are several.")
@click.option(
    "--nights",
    type=click.IntRange(1),
    default=1,
    show_default=True,
    metavar="N",
    help="The nights in each occasion.",
)
@click.option(
    "--best",
    type=click.IntRange(1),
    metavar="N",
    help="Take a night to have no call once its N best events are rejected.  [default: all]",
)
@min_score_option
@grouping_options
def command(
    results: Path,
    output: Path | None,
    label: str | None,
    nights: int,
    best: int | None,
    min_score: dict[str, float],
    timezone: str | None,
    recorder_pattern: str | None,
) -> None:
    """Write a detection history for occupancy models.

    RESULTS is the output folder of 'skwind detect'. First judge its events in 'skwind review', in
    the order 'Best of each night'. history.csv then has a row for each recorder, with 1, 0 or NA
    for each occasion, and the effort and audibility. In R, unmarked's csvToUMF reads it.
    """
    from skwind.batch._export import HISTORY
    from skwind.report import detection_history
    from skwind.report._report import write_csv

    with plain_messages():
        history = detection_history(
            results,
            label=label,
            nights=nights,
            best=best,
            timezone=timezone,
            recorder_pattern=recorder_pattern,
            min_score=min_score or None,
        )
        folder = output or (results if results.is_dir() else results.parent)
        write_csv(folder, HISTORY, history.astype(object).where(history.notna(), "NA"))
    y = history.filter(regex=r"^y\.")
    present, absent = ((y == value).sum().sum() for value in (1, 0))
    click.echo(
        f"{count(len(y), 'site')} by {count(y.shape[1], 'occasion')}: {present:,} with a call, "
        f"{absent:,} without, and {y.size - present - absent:,} NA: {folder / HISTORY}"
    )
