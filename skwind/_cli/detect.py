"""``skwind detect``"""

import sys
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from skwind._cli._model_options import FIXED_IN_MODELS, apply_settings, set_thresholds
from skwind._cli._shared import (
    POSITIVE,
    audio_length,
    channel_option,
    count,
    jobs_option,
    numbers_by_name,
    paths_argument,
    plain_messages,
    resumable,
    sample_rate_option,
    window_option,
)

if TYPE_CHECKING:
    import pandas as pd
    from sklearn.base import BaseEstimator
    from sklearn.pipeline import Pipeline


def _read_offsets(
    context: click.Context, option: click.Parameter, values: tuple[str, ...]
) -> dict[str, float]:
    offsets = {}
    for value in values:
        name, _, seconds = value.rpartition("=")
        if name in offsets:
            raise click.BadParameter(f"give only one for {name or 'all recordings'}.")
        try:
            offsets[name] = float(seconds)
        except ValueError:
            raise click.BadParameter(f"{seconds!r} is not a number of seconds.") from None
    return offsets


@click.command("detect")
@paths_argument
@click.option("--output", "-o", required=True, metavar="DIR", help="The folder to write into.")
@click.option(
    "--band",
    "bands",
    nargs=2,
    type=float,
    multiple=True,
    metavar="LOW HIGH",
    help="Where the calls lie, in Hz. May be repeated.",
)
@click.option(
    "--model",
    "models",
    type=click.Path(exists=True, dir_okay=False),
    multiple=True,
    help="A model from 'skwind train', or an AviaNZ recogniser. May be repeated.",
)
@click.option(
    "--max-duration",
    type=POSITIVE,
    metavar="S",
    help="The length of the longest call, in seconds.  [default: 2, or the model's own]",
)
@click.option(
    "--min-duration",
    type=click.FloatRange(0),
    metavar="S",
    help="Drop events that are shorter than this, in seconds.  [default: 0, or the model's own]",
)
@click.option(
    "--max-gap",
    type=click.FloatRange(0),
    metavar="S",
    help="Join events that are at most this many seconds apart.  [default: a twentieth of "
    "--max-duration, or the model's own]",
)
@click.option(
    "--penalty",
    multiple=True,
    callback=numbers_by_name(POSITIVE),
    metavar="[LABEL=]X",
    help="How much evidence an event needs. A larger penalty gives fewer events. May be repeated, "
    "for each --band or --model.  [default: 10, or the model's own]",
)
@click.option(
    "--threshold",
    multiple=True,
    callback=numbers_by_name(click.FloatRange(0, 1)),
    metavar="[LABEL=]X",
    help="The least score of a recogniser's events, from 0 to 1. May be repeated, for each label.  "
    "[default: the model's own, usually 0.5]",
)
@sample_rate_option
@window_option
@channel_option
@click.option(
    "--label",
    "labels",
    multiple=True,
    metavar="NAME",
    help="What to call the events; once for each --band, and then for each --model or for none.  "
    "[default: call]",
)
@click.option(
    "--format",
    "formats",
    type=str.lower,
    multiple=True,
    metavar="NAME",
    help="Also write raven, audacity or avianz tables for each recording; one raven-survey table "
    "for all; or an excel workbook. May be repeated.",
)
@click.option(
    "--timezone",
    metavar="ZONE",
    help="The zone that the recorders' clocks were set to: +13:00, or Pacific/Auckland.",
)
@click.option(
    "--clock-offset",
    multiple=True,
    callback=_read_offsets,
    metavar="[NAME=]S",
    help="Seconds to add to all start times, or to those of a folder or of a recorder as the "
    "report names it.",
)
@click.option(
    "--name-pattern",
    metavar="PATTERN",
    help="Where the start time is in a recording's name, such as %d%m%y_%H%M%S.",
)
@click.option(
    "--hours",
    nargs=2,
    multiple=True,
    metavar="START END",
    help="Keep to these hours of the day, such as 22:00 04:00, or sunset-0:30 sunrise+1:00. May be "
    "repeated.",
)
@click.option(
    "--place",
    nargs=2,
    type=float,
    metavar="LAT LON",
    help="Where the sun rises and sets, in degrees north and east.  [default: from the metadata]",
)
@jobs_option
@click.option("--scheduler", metavar="ADDRESS", help="Run on the Dask cluster at this address.")
def command(
    paths: tuple[str, ...],
    output: str,
    bands: tuple[tuple[float, float], ...],
    models: tuple[str, ...],
    labels: tuple[str, ...],
    timezone: str | None,
    clock_offset: dict[str, float],
    name_pattern: str | None,
    hours: tuple[tuple[str, str], ...],
    place: tuple[float, float] | None,
    penalty: dict[str, float],
    threshold: dict[str, float],
    formats: tuple[str, ...],
    jobs: int,
    scheduler: str | None,
    **options: Any,
) -> None:
    """Find calls in recordings.

    PATHS are sound files, and folders to search at every depth. Give --band, --model or both.
    Events go to DIR/detections.csv, and each file's status to DIR/files.csv. Run it again to
    resume, or on the next card to add that to the survey.
    """
    if not bands and not models:
        raise click.UsageError("Give either --band LOW HIGH or --model FILE, or both.")
    if not all(0 <= low < high for low, high in bands):
        raise click.UsageError("--band takes two frequencies in Hz, the lower first: 1500 2500.")
    if threshold and not models:
        raise click.UsageError("--threshold is for a recogniser; with --band, give --penalty.")
    settings = {name: value for name, value in options.items() if value is not None}
    bands = tuple(dict.fromkeys(bands))
    models = tuple(dict.fromkeys(models))
    from skwind.batch import detect_files

    with plain_messages(), resumable():
        detectors = [_for_band(band, settings) for band in bands]
        detectors += [_from_file(path, settings, has_bands=bool(bands)) for path in models]
        if len(labels) == len(bands):  # The models keep their own.
            labels += ("",) * len(models)
        if len(detectors) > 1:
            # So that each one's events can be told from the others'.
            names = [_describe_band(band) for band in bands]
            names += [Path(path).stem for path in models]
            for detector, name in zip(detectors, names, strict=True):
                if _is_unnamed(detector):
                    detector.label_ = name
        names = [_describe_band(band) for band in bands] + list(models)
        set_thresholds(detectors, names, labels, penalty, threshold)
        files = detect_files(
            detectors,
            paths,
            output,
            formats=formats,
            label=labels,
            timezone=timezone,
            clock_offset=clock_offset,
            name_pattern=name_pattern,
            hours=hours,
            place=place,
            n_jobs=jobs,
            scheduler=scheduler,
            verbose=True,
        )
    click.echo("\n".join(_summary(files, Path(output))))
    any_failed = (files.status == "failed").any()
    sys.exit(1 if any_failed else 0)


def _describe_band(band: tuple[float, float]) -> str:
    return f"{band[0]:g}-{band[1]:g} Hz"


def _is_unnamed(detector: "BaseEstimator") -> bool:
    """Whether the detector has no name of its own for its events."""
    from skwind._annotations.labels import DEFAULT_LABEL

    first_class = getattr(detector, "classes_", [DEFAULT_LABEL])[0]
    return getattr(detector, "label_", first_class) == DEFAULT_LABEL


def _for_band(band: tuple[float, float], settings: dict[str, Any]) -> "Pipeline":
    from skwind import make_detector
    from skwind._validation.parameters import warn_if_kilohertz
    from skwind.batch._run.analyse_recording import silence_for
    from skwind.batch._run.sample_rates import rate_for_band

    warn_if_kilohertz("target", band)
    detector = make_detector(band, sample_rate=rate_for_band(*band))
    for step in (detector[0], detector[-1]):
        own_names = settings.keys() & step.get_params()
        step.set_params(**{name: settings[name] for name in own_names})
    return detector.fit([silence_for(detector)])


def _from_file(path: str, settings: dict[str, Any], *, has_bands: bool) -> "BaseEstimator":
    from sklearn.exceptions import NotFittedError

    from skwind.batch._run.analyse_recording import check_model
    from skwind.io import load_model

    model = load_model(path)
    try:
        check_model(model)
    except NotFittedError:
        raise ValueError(
            f"{path} holds a model that was saved before it was fitted; in Python, call fit and "
            "then save it again"
        ) from None
    if has_bands:  # These are then meant for the bands.
        settings = {name: value for name, value in settings.items() if name not in FIXED_IN_MODELS}
    apply_settings(model, path, settings)
    return model


def _summary(files: "pd.DataFrame", output: Path) -> Iterator[str]:
    done = files[files.status != "failed"]
    once = done[~done.copy_of.isin(done.file)]
    yield (
        f"Found {count(once.events.sum(), 'event')} in {count(len(once), 'file')} "
        f"({audio_length(once.duration.sum())} of audio): {output / 'detections.csv'}"
    )
    if reused := done.reused.sum():
        yield f"Reused the results of {count(reused, 'file')} from an earlier run."
    if noted := (done.note != "").sum():
        yield f"There are notes on {count(noted, 'file')}: {output / 'files.csv'}"
    if failed := len(files) - len(done):
        yield f"{count(failed, 'file')} failed: {output / 'files.csv'}"
