"""``skwind train``"""

import math
import os
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from skwind._cli._shared import (
    POSITIVE,
    WrongCall,
    annotation_options,
    channel_option,
    count,
    in_words,
    jobs_option,
    paths_argument,
    plain_messages,
    print_scores,
    sample_rate_option,
    window_option,
)
from skwind._validation.option_names import naming_options

if TYPE_CHECKING:
    from sklearn.base import BaseEstimator

    from skwind import EmbeddingTransformer

_UNUSED_NETWORK = "cannot tell the calls apart, or they lie above its range, so it is not run"
# By the parameters of EmbeddingTransformer that they set.
_NETWORK_OPTIONS = {
    "sample_rate": "--embedding-rate",
    "duration": "--embedding-duration",
    "output": "--embedding-output",
    "peak": "--embedding-peak",
}


@click.command("train")
@paths_argument
@click.option(
    "--output",
    "-o",
    required=True,
    type=click.Path(dir_okay=False, path_type=Path),
    help="The model file to write, such as model.json.",
)
@click.option(
    "--survey",
    type=click.Path(exists=True),
    multiple=True,
    metavar="FOLDER",
    help="Unlabelled recordings from the survey, in any number. The recogniser learns their other "
    "sounds, and gives far fewer false alarms. May be repeated.",
)
@click.option(
    "--located",
    type=click.Path(file_okay=False, path_type=Path),
    metavar="DIR",
    help="Write the calls that were located in clips to this results folder, for 'skwind review'.",
)
@annotation_options
@click.option(
    "--audio",
    type=click.Path(exists=True, file_okay=False),
    metavar="DIR",
    help="The folder of a review's recordings, if they have moved.",
)
@click.option(
    "--kind",
    type=click.Choice(["auto", "band", "recogniser"]),
    default="auto",
    show_default=True,
    help="The kind of model. 'auto' scores both on held-out audio, and keeps the better.",
)
@click.option(
    "--embedding",
    metavar="NETWORK",
    help="Add a pretrained network to the recogniser: 'birdnet', the file or folder of BirdNET's "
    "weights, or any TFLite or ONNX file.",
)
@click.option(
    "--embedding-rate",
    type=POSITIVE,
    metavar="HZ",
    help="The sample rate that the network's file expects.",
)
@click.option(
    "--embedding-duration",
    type=POSITIVE,
    metavar="S",
    help="The length of sound that the network takes at once, in seconds.  "
    "[default: the length that its file states]",
)
@click.option(
    "--embedding-output",
    metavar="NAME",
    help="The network's output to use, by name or by number from 0.  "
    "[default: its only one, or the one named as the embedding]",
)
@click.option(
    "--embedding-peak",
    type=click.FloatRange(0),
    metavar="X",
    help="Scale the network's input to this peak; 0 leaves it as it is.  "
    "[default: 0.25 for Perch 2, and otherwise 0]",
)
@sample_rate_option
@window_option
@channel_option
@click.option(
    "--folds",
    type=click.IntRange(2),
    metavar="N",
    help="The number of folds of cross-validation.  [default: 3; 5 with --kind band; none with "
    "--survey]",
)
@jobs_option
def command(
    paths: tuple[str, ...],
    output: Path,
    survey: tuple[str, ...],
    located: Path | None,
    jobs: int,
    embedding: str | None,
    embedding_rate: float | None,
    embedding_duration: float | None,
    embedding_output: str | None,
    embedding_peak: float | None,
    **options: Any,
) -> None:
    """Learn a model from a review, from annotated recordings, or from clips.

    PATHS may be a folder that has been through 'skwind review'. The model then learns from your
    verdicts, and tells apart the labels that you accepted.

    They may also be sound files, and folders to search at every depth, with Raven, Audacity, AviaNZ
    or CSV tables beside the recordings and named after them. Every call in those must be labelled,
    unless you give --partial. With --label several times, the model tells those kinds apart.

    Or they may be a folder with a subfolder of clips for each label, as BirdNET trains on, or a
    table of files and species. The model then finds where in each clip the call is.
    """
    from skwind.batch import SkippedInputWarning, train_model
    from skwind.batch._train.located_calls import write_located_calls
    from skwind.io._models import is_saved_model, save_model

    if os.path.exists(output) and os.path.getsize(output) and not is_saved_model(output):
        raise click.UsageError(f"{output} exists and is not a model of skwind; give another name.")

    settings = {name: value for name, value in options.items() if value is not None}
    settings["embedding"] = _network(
        embedding, embedding_rate, embedding_duration, embedding_output, embedding_peak
    )
    with plain_messages() as warned:
        model, scores = train_model(
            paths, survey=survey or None, n_jobs=jobs, verbose=True, **settings
        )
        save_model(model, output)
        if located is not None:
            write_located_calls(model, located)
    kind = scores.pop("kind", "recogniser" if embedding else options["kind"])
    for line in _comparison(scores.pop("tried", {}), kind):
        click.echo(line)
    recordings = count(scores.pop("recordings"), "recording")
    click.echo(_what_was_learnt(model, kind, recordings))
    if embedding:
        for label, weight in zip(model.classes_, model.verifier_.weights_, strict=True):
            use = "rescores the events" if weight else _UNUSED_NETWORK
            click.echo(f"For {label!r}, {embedding} has a weight of {weight:g}: it {use}.")
    if kind == "recogniser":
        _print_expectations(model)
    if folds := scores.pop("folds"):
        click.echo(f"On held-out audio, in {folds} folds:")
        print_scores(scores)
        if math.isnan(scores["false_alarms_per_hour"]):
            click.echo("Events in unchecked audio were not counted, so precision may be lower.")
    click.echo(f"Saved {output}")
    sys.exit(1 if SkippedInputWarning in warned else 0)


def _network(
    name: str | None,
    rate: float | None,
    duration: float | None,
    output: str | None,
    peak: float | None,
) -> "str | EmbeddingTransformer | None":
    from skwind import EmbeddingTransformer

    if name is None or name == "birdnet":
        if any(value is not None for value in (rate, duration, output, peak)):
            options = ", ".join(_NETWORK_OPTIONS.values())
            raise click.UsageError(f"{options} are for --embedding FILE.")
        return name
    if not os.path.exists(name):
        raise click.UsageError(
            f"--embedding {name}: give 'birdnet', or a TFLite or ONNX file that exists."
        )
    network = EmbeddingTransformer(os.path.abspath(name), sample_rate=rate, duration=duration)
    if output is not None:
        network.set_params(output=int(output) if output.isdecimal() else output)
    if peak is not None:
        network.set_params(peak=peak or None)
    # Tried here, because in the rest of the command sample_rate and output are other options.
    with naming_options(_NETWORK_OPTIONS):
        try:
            return network._load()
        except (ValueError, OSError) as error:
            raise WrongCall(in_words(error)) from error


def _print_expectations(model: "BaseEstimator") -> None:
    """What a recogniser found in the audio that it held out while it learnt."""
    located = model.located_calls_
    if len(located):
        clips = count(located["recording"].nunique(), "recording")
        click.echo(f"Located {count(len(located), 'call')} in {clips}; --located DIR keeps them.")

    rates = model.unlabelled_events_per_hour_
    for label, recall, rate in zip(model.classes_, model.expected_recall_, rates, strict=True):
        expected = f"{recall:.2f}"
        if math.isnan(recall):
            expected = "unknown, as no call with audio around it could be held out"
        line = f"For {label!r}, the expected recall is {expected}"
        if not math.isnan(rate):
            line += f"; the survey gave {count(rate, 'event')} an hour"
        click.echo(line + ".")
    if all(map(math.isnan, rates)):
        click.echo(
            "warning: the model has heard no survey audio, so other animals there may give many "
            "false alarms; name a folder of it with --survey",
            err=True,
        )


def _comparison(tried: dict[str, dict[str, float]], kept: str) -> Iterator[str]:
    from skwind.batch._train.train import KINDS

    if not tried:
        return
    for kind, scores in tried.items():
        if "f1" in scores:
            yield f"{KINDS[kind].capitalize()} has an F1 of {scores['f1']:.3f} on held-out audio."
    best_f1 = max(scores.get("f1", 0) for scores in tried.values())
    if tried[kept].get("f1", 0) < best_f1:
        yield "Nothing was rejected or checked, so those scores count no false alarms."
    yield f"Keeping {KINDS[kept]}; --kind chooses."


def _what_was_learnt(model: "BaseEstimator", kind: str, recordings: str) -> str:
    if kind == "recogniser":
        filterbank = model.pipeline_[0]
        names, settings = _recognisers_calls(model)
    else:
        filterbank = model[0]
        names, settings = _band_detectors_calls(model)
    learnt = ", ".join(map(repr, names or [model.label_]))
    return f"Learnt {learnt} from {recordings} at {filterbank.sample_rate:g} Hz: {settings}."


def _recognisers_calls(model: "BaseEstimator") -> tuple[list[str], str]:
    """The kinds of call that it knows, and in words the length and the band of each."""
    classifier = model.pipeline_[-1]
    names = list(classifier.classes_)
    calls = zip(names, classifier.call_durations_, classifier.call_bands_, strict=True)
    descriptions = []
    for name, length, (low, high) in calls:
        descriptions.append(f"{name} lasts about {length:.2g} s, at {low:.0f}-{high:.0f} Hz")
    return names, "; ".join(descriptions)


def _band_detectors_calls(model: "BaseEstimator") -> tuple[list[str], str]:
    """The kinds of call that it tells apart, if any, and in words what it learnt."""
    from skwind._classify.event_classifier import BACKGROUND
    from skwind._detection.protocol import pipeline_steps

    filterbank, last = model[0], model[-1]
    names = [name for name in getattr(last, "labels_", []) if name != BACKGROUND]
    # With several kinds of call, the last step is a classifier that holds the detector.
    *_, floor, _, detector = pipeline_steps(getattr(last, "detector_", model))
    edges = [node.band(filterbank.sample_rate) for node in floor.target_]
    bands = ", ".join(f"{low:g}-{high:g}" for low, high in edges)
    settings = (
        f"bands {bands} Hz, calls up to {detector.max_duration_:.3g} s, "
        f"penalty {detector.penalty_:.3g}"
    )
    return names, settings
