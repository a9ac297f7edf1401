"""``skwind demo``"""

import io
import os
import shlex
import subprocess
from datetime import datetime, timedelta
from pathlib import Path
from typing import TYPE_CHECKING

import click

from skwind._cli._shared import audio_length, count, plain_messages

if TYPE_CHECKING:
    import numpy as np
    import pandas as pd
    from sklearn.pipeline import Pipeline

_RATE = 16000
_SECONDS = 30.0

# The survey that is left to review and report: two recorders that woke once an hour for three
# nights. The whistles keep one rate and one range of levels, and the second night is windy.
_SURVEY_RATE = 8000
_SURVEY_SECONDS = 20.0
_FIRST_HOUR = datetime(2024, 3, 1, 22)
_WINDS = ((0.4, 0.6, 0.5, 1.0), (4.0, 10.0, 14.0, 8.0), (1.5, 0.8, 0.4, 0.3))  # by night and hour
_SHELTER = {"ridge": 1.0, "valley": 0.4}  # the share of that wind which reaches each recorder
_CALL_LEVELS = (8.0, 24.0)  # dB over the recorder's own noise


@click.command("demo")
@click.option(
    "--output",
    "-o",
    type=click.Path(file_okay=False, path_type=Path),
    default="skwind-demo",
    show_default=True,
    metavar="DIR",
    help="The folder for the picture, the recordings and their results.",
)
def command(output: Path) -> None:
    """Show the method on a synthetic survey.

    Finds whistles in gusty wind, with and without the wind adjustment, and counts the calls found
    and missed and the false alarms. Saves a picture of why, a recording to try 'detect' on, and
    a small survey whose results are ready for 'review' and 'report'.
    """
    with plain_messages():
        output.mkdir(parents=True, exist_ok=True)
        _check_room(output / "recordings", output / "results")
        click.echo("Making a synthetic survey. A first run also compiles code, so it takes longer.")
        from skwind import make_detector
        from skwind.datasets import CALL_BANDS, make_survey

        X, y = make_survey(6, _SECONDS, _RATE, call="whistle", random_state=0)
        low, high = CALL_BANDS["whistle"]
        click.echo(
            f"{count(sum(map(len, y)), 'whistle')} at {low:g}-{high:g} Hz, in "
            f"{audio_length(len(X) * _SECONDS)} of gusty wind.\n"
        )
        detector = make_detector((low, high), sample_rate=_RATE).fit(X)
        _compare(detector, X, y)
        picture, sound = output / "demo.png", output / "windy.wav"
        _save(detector, X[0], y[0], picture, sound)
        events = _survey(output / "recordings", output / "results")

    click.echo(f"\nPicture:   {picture}\nRecording: {sound} ({count(len(y[0]), 'whistle')})")
    click.echo(f"Survey:    {output / 'recordings'} (2 recorders for 3 nights, the second windy)")
    click.echo(f"Results:   {output / 'results'} ({count(events, 'event')})")
    click.echo("\nNext, check the survey's events in your browser, and count the calls by night:")
    _suggest("review", output / "results")
    _suggest("report", output / "results")
    click.echo("\nThen run the detector yourself, on this recording and on your own:")
    _suggest("detect", sound, "--band", f"{low:g}", f"{high:g}", "-o", output / "found")


def _check_room(recordings: Path, results: Path) -> None:
    """Synthetic files must not get into a real survey, whose folders may have the same names."""
    present = set(recordings.rglob("*.[Ww][Aa][Vv]"))
    is_demo = bool(present) and present <= set(_survey_files(recordings))
    for folder in (recordings, results):
        if not is_demo and folder.exists() and any(folder.iterdir()):
            raise ValueError(f"{folder} holds other files; give the demo another folder with -o")


def _suggest(*arguments: str | Path) -> None:
    """Print a command as this system's shell takes it."""
    quote = subprocess.list2cmdline if os.name == "nt" else shlex.join
    click.echo("  " + quote(["skwind", *map(str, arguments)]))


def _compare(detector: "Pipeline", X: "list[np.ndarray]", y: "list[pd.DataFrame]") -> None:
    """Print the counts of the detector, and of the same one with a constant floor."""
    from sklearn.base import clone

    from skwind.metrics import match_events

    unadjusted = clone(detector).set_params(noisefloorregressor__method="constant")
    tuned = clone(unadjusted).set_params(changepointdetector__penalty="auto")
    click.echo(f"{'':<20}{'found':>7}{'missed':>8}{'false':>7}")
    for name, model in (
        ("wind-adjusted", detector),
        ("unadjusted", unadjusted.fit(X)),
        ("unadjusted, tuned", tuned.fit(X, y)),
    ):
        events = model.predict(X)
        found = sum(len(match_events(*pair)) for pair in zip(y, events, strict=True))
        missed, false = sum(map(len, y)) - found, sum(map(len, events)) - found
        click.echo(f"{name:<20}{found:>7}{missed:>8}{false:>7}")
    click.echo(
        "\nThe first two have the default settings, and differ only in the noise floor.\n"
        "The third was given the answers, to tune its penalty on."
    )


def _save(
    detector: "Pipeline", samples: "np.ndarray", calls: "pd.DataFrame", picture: Path, sound: Path
) -> None:
    from matplotlib.figure import Figure

    from skwind import plot
    from skwind.io._atomic import atomic_write

    # A figure made without pyplot needs no display, whatever backend is configured.
    figure = Figure(figsize=(10, 9), layout="constrained")
    plot.overview(detector, samples, calls, figure=figure)
    with atomic_write(picture) as path:
        figure.savefig(path, format="png")
    _write_sound(sound, 0.9 * samples / abs(samples).max(), _RATE)


def _survey_files(recordings: Path) -> dict[Path, float]:
    """The path of each recording of the survey, and the strength of its wind."""
    files = {}
    for recorder, shelter in _SHELTER.items():
        for night, winds in enumerate(_WINDS):
            for hour, wind in enumerate(winds):
                began = _FIRST_HOUR + timedelta(days=night, hours=hour)
                name = f"{recorder}_{began:%Y%m%d_%H%M%S}.wav"
                files[recordings / recorder / name] = shelter * wind
    return files


def _survey(recordings: Path, results: Path) -> int:
    """Write the survey's recordings, detect their whistles, and return how many were found."""
    import numpy as np

    from skwind import make_detector
    from skwind.batch import detect_files
    from skwind.datasets import CALL_BANDS, make_survey, make_wind

    rng = np.random.RandomState(0)
    size = _SURVEY_SECONDS, _SURVEY_RATE
    for path, wind in _survey_files(recordings).items():
        # The wind is added afterwards, so that the calls do not grow louder with it.
        (calm,), _ = make_survey(
            1, *size, calls_per_minute=18, snr=_CALL_LEVELS, wind=0, random_state=rng
        )
        samples = calm + make_wind(*size, strength=wind, random_state=rng)
        _write_sound(path, samples, _SURVEY_RATE)

    detector = make_detector(CALL_BANDS["whistle"], sample_rate=_SURVEY_RATE).fit([calm])
    return int(detect_files(detector, recordings, results, label="whistle")["events"].sum())


def _write_sound(path: Path, samples: "np.ndarray", rate: int) -> None:
    import soundfile

    from skwind.io._atomic import write_bytes

    sound = io.BytesIO()
    soundfile.write(sound, samples, rate, "PCM_16", format="WAV")
    write_bytes(path, sound.getvalue())
