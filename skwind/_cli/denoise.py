"""``skwind denoise``"""

import sys
from pathlib import Path
from typing import Any

import click

from skwind._cli._shared import (
    audio_length,
    count,
    jobs_option,
    only_once,
    paths_argument,
    plain_messages,
    resumable,
)


@click.command("denoise")
@paths_argument
@click.option(
    "--output", "-o", required=True, metavar="DIR", help="Write the copies into this folder."
)
@click.option(
    "--keep",
    nargs=2,
    multiple=True,
    callback=only_once,
    type=float,
    metavar="LOW HIGH",
    help="Keep only this band, in Hz, and fainter calls within it. Calls below about 80 Hz need "
    "it: give 10 250 for an elephant.  [default: all frequencies]",
)
@click.option(
    "--protect",
    multiple=True,
    callback=only_once,
    type=click.Path(exists=True),
    metavar="RESULTS",
    help="Leave the sound within known calls' boxes as it is. Give the output folder of 'skwind "
    "detect', whose review is followed, or a file or folder of annotations.",
)
@click.option(
    "--noise-sample",
    multiple=True,
    callback=only_once,
    type=click.Path(exists=True, dir_okay=False),
    metavar="FILE",
    help="Learn from a few seconds of the noise without calls, so that hum, engines or crickets "
    "in it are removed too. Only the first 30 s are used.",
)
@click.option(
    "--keep-clicks",
    is_flag=True,
    help="Keep broadband clicks, which are otherwise taken for raindrops. Use it for an animal "
    "that drums or snaps.",
)
@click.option(
    "--strength",
    type=click.FloatRange(0),
    default=1.0,
    show_default=True,
    metavar="X",
    help="A higher strength removes more noise, and more of the faintest calls.",
)
@click.option(
    "--max-attenuation",
    type=click.FloatRange(0),
    default=50.0,
    show_default=True,
    metavar="DB",
    help="Attenuate the noise by at most this many decibels. About 20 leaves an even bed of "
    "noise, which is easier to listen to.",
)
@jobs_option
def command(
    paths: tuple[str, ...], output: str, protect: str | None, jobs: int, **settings: Any
) -> None:
    """Write copies of recordings with the wind and rain removed.

    PATHS are sound files, and folders to search at every depth. The copies mirror their tree, and
    keep their sample rate, channels, bit depth, length and metadata. WAV and FLAC keep their
    format, and other formats become WAV. Run the same command again to resume.
    """
    from skwind import WindDenoiser
    from skwind.batch import denoise_files

    with plain_messages(), resumable():
        denoiser = WindDenoiser(**settings)
        calls = _with_review(protect)
        files = denoise_files(denoiser, paths, output, protect=calls, n_jobs=jobs, verbose=True)
    done = files[files.status == "ok"]
    failures = len(files) - len(done)
    summary = f"Denoised {count(len(done), 'file')} ({audio_length(done.duration.sum())})"
    if done.reused.any():
        summary += f", {done.reused.sum():,} of them in an earlier run,"
    summary += f" into {output}."
    if protect is not None:
        summary += f" Protected {count(done.protected.sum(), 'call')}."
    if failures:
        summary += f" {count(failures, 'file')} failed."
    click.echo(summary)
    sys.exit(1 if failures else 0)


def _with_review(protect: str | None) -> Any:
    """A results folder's events, as its review leaves them. Any other path stays as it is."""
    from skwind.batch._run.protected_calls import with_copies
    from skwind.batch._store.csv_tables import DETECTIONS
    from skwind.review import Review

    if protect is not None and Path(protect, DETECTIONS).is_file():
        return with_copies(Review(protect).events(), protect)
    return protect
