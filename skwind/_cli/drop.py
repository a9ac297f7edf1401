"""``skwind drop``"""

from pathlib import Path

import click

from skwind._cli._shared import count, plain_messages

_MOST_LISTED = 20


@click.command("drop")
@click.argument("results", type=click.Path(path_type=Path))
@click.argument("files", nargs=-1)
@click.option(
    "--run",
    type=click.IntRange(1),
    metavar="N",
    help="Drop the recordings of this run, as 'skwind runs' numbers it.",
)
def command(results: Path, files: tuple[str, ...], run: int | None) -> None:
    """Take recordings out of a survey.

    RESULTS is the output folder of 'skwind detect'. FILES are names as in its files.csv, folders of
    those, or patterns in quotes such as "*/202403*". No sound file is touched and no verdict is
    lost: 'skwind detect' brings a recording back if it meets it again.
    """
    from skwind.batch import drop_recordings

    with plain_messages():
        dropped = drop_recordings(results, files, run=run)
    click.echo(f"Dropped {count(len(dropped), 'file')} from {results / 'files.csv'}")
    for name in dropped[:_MOST_LISTED]:
        click.echo(f"  {name}")
    if len(dropped) > _MOST_LISTED:
        click.echo(f"  and {len(dropped) - _MOST_LISTED:,} more")
