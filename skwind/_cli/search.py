"""``skwind search``"""

import sys
from pathlib import Path

import click

from skwind._cli._shared import (
    channel_option,
    count,
    jobs_option,
    paths_argument,
    plain_messages,
    resumable,
)


@click.command("search")
@paths_argument
@click.option(
    "--like",
    "examples",
    required=True,
    multiple=True,
    type=click.Path(exists=True, dir_okay=False),
    metavar="CLIP",
    help="A clip that holds the call. May be repeated.",
)
@click.option(
    "--output",
    "-o",
    required=True,
    type=click.Path(file_okay=False, path_type=Path),
    help="The results folder to write.",
)
@click.option(
    "--band",
    type=(float, float),
    metavar="LOW HIGH",
    help="Where the call lies, in Hz. Give it if the clip holds other sounds too.",
)
@click.option("--label", metavar="NAME", help="What to call the events.  [default: CLIP's name]")
@channel_option
@jobs_option
def command(
    paths: tuple[str, ...],
    examples: tuple[str, ...],
    output: Path,
    band: tuple[float, float] | None,
    label: str | None,
    channel: int | None,
    jobs: int,
) -> None:
    """Rank the sounds in PATHS by how like one clip they are.

    Many of the events will be other sounds. Review them from the best down, and then learn from
    your verdicts.
    """
    from skwind.batch import search_files

    with plain_messages(), resumable():
        files = search_files(
            examples,
            paths,
            output,
            band=band,
            label=label,
            channel=channel or 0,
            n_jobs=jobs,
            verbose=True,
        )
    events = count(files["events"].sum(), "sound")
    click.echo(f"Ranked {events}. To see the most similar first, run: skwind review {output}")
    sys.exit(1 if (files["status"] == "failed").any() else 0)
