"""``skwind export``"""

from pathlib import Path

import click

from skwind._cli._shared import plain_messages


@click.command("export")
@click.argument("results", type=click.Path(path_type=Path))
def command(results: Path) -> None:
    """Write a survey's tables again.

    RESULTS is the output folder of 'skwind detect'. This restores a detections.csv or files.csv
    that was deleted, cut short or edited, and needs no audio. A table that differs is kept under
    another name.
    """
    from skwind.batch import export_tables

    with plain_messages():
        export_tables(results)
    click.echo(f"Wrote {results / 'detections.csv'} and {results / 'files.csv'}")
