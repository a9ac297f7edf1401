"""``skwind review``"""

import webbrowser
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

import click

from skwind._cli._shared import count, grouping_options, plain_messages

if TYPE_CHECKING:
    from skwind.review import Review


@click.command("review")
@click.argument("results", type=click.Path(path_type=Path))
@click.option(
    "--audio",
    type=click.Path(exists=True, file_okay=False, path_type=Path),
    metavar="DIR",
    help="The folder of the recordings, if they have moved. Later commands remember it.",
)
@click.option(
    "--reviewer", metavar="NAME", help="Whose verdicts these are.  [default: your login name]"
)
@click.option("--no-browser", is_flag=True, help="Print the page's address, but do not open it.")
@click.option(
    "--port",
    type=click.IntRange(0, 65535),
    default=0,
    metavar="N",
    help="The port to serve the page on.  [default: any free port]",
)
@click.option(
    "--export",
    type=click.Path(dir_okay=False, path_type=Path),
    metavar="FILE",
    help="Write the verdicts to this CSV file, and do not open the page.",
)
@grouping_options
def command(
    results: Path,
    audio: Path | None,
    reviewer: str | None,
    no_browser: bool,
    port: int,
    export: Path | None,
    **grouping: str | None,
) -> None:
    """Review detections in your browser, and learn from your verdicts.

    RESULTS is the output folder of 'skwind detect'. It may also be a folder of recordings with no
    results, in which you draw the first five calls. If nothing may be written there, give a new
    folder as RESULTS and the recordings as --audio.

    The page is served to this computer alone. Each verdict is saved at once in RESULTS, where
    'train', 'report', 'evaluate' and 'density' read it.
    """
    with plain_messages():
        review = _open(results, audio, reviewer=reviewer, **grouping)
        if export is not None:
            review.export(export)
            click.echo(f"Wrote {count(len(review.verdicts()), 'verdict')} to {export}")
            return

        from skwind.review import ReviewServer

        review._run.store.migrate()  # Otherwise the first verdict would wait for it.
        with ReviewServer(review, port) as server, suppress(KeyboardInterrupt):
            click.echo(f"The review page is at {server.url}")
            click.echo("Each verdict is saved as you give it. Press Ctrl-C here to stop.")
            if not no_browser:
                webbrowser.open(server.url)
            server.wait()


def _open(results: Path, audio: Path | None, **options: str | None) -> "Review":
    from skwind.review import Review

    if audio is not None:
        if not results.exists():
            results.mkdir(parents=True)
        review = Review(results, audio, **options)
        review.set_audio(audio)
        return review
    review = Review(results, **options)
    runs = [] if review._run.has_detections else sorted(review.folder.glob("*/detections.csv"))
    if runs:
        click.echo(
            f"warning: {results} has no results of its own, so it opens for drawing calls. To "
            f"review detections, give {results / runs[0].parent.name}.",
            err=True,
        )
    if review._run.audio.folder is None:
        click.echo(
            f"warning: the recordings of {results} were not found. Say where they are with "
            "--audio DIR, or on the page.",
            err=True,
        )
    return review
