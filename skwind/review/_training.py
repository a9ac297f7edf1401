"""Train a recogniser on a review, score it, and let it go through the recordings."""

import time
import warnings
from collections.abc import Callable, Sequence
from itertools import count
from pathlib import Path

import pandas as pd

from skwind._annotations.folds import Annotated
from skwind._annotations.labels import ACCEPTED, VERDICT, distinct_labels, true_calls
from skwind._audio.recordings import Recording
from skwind._recogniser.recogniser import CallRecogniser
from skwind._validation.parameters import check_integer, check_number
from skwind.batch._labels.annotation_files import SkippedInputWarning
from skwind.batch._labels.reviews import (
    around_verdicts,
    review_tables,
)
from skwind.batch._labels.selection import Labels, as_labels
from skwind.batch._store.results import ReviewedRun
from skwind.batch._store.searches import given_gap
from skwind.batch._store.verdict_matching import MOST_PROPOSALS, as_text
from skwind.batch._store.verdicts import add_ranking, start_ranking
from skwind.batch._train.cross_validation import (
    fit_clone,
    make_folds,
    predict_held_out,
    score_folds,
)
from skwind.batch._train.unlabelled_audio import sample_run
from skwind.io._models import save_model
from skwind.review._candidates import favour_bouts, find_candidates, worth_keeping

#: Is told what is being done, how many parts of it are finished, and how many there are.
Progress = Callable[[str, int, int], None]

_SAVE_INTERVAL = 15.0  # seconds. The page reads the whole ranking again after each save.
_LEAST_PROPOSALS = 10  # that each recording may keep, however many recordings there are


def learn(
    run: ReviewedRun,
    recogniser: CallRecogniser | None,
    label: Labels,
    folds: int,
    hours: float | None,
    progress: Progress | None,
) -> tuple[CallRecogniser, dict[str, object]]:
    """See `Review.learn`."""
    if recogniser is None:
        gap = given_gap(run.files, as_labels(label))
        recogniser = CallRecogniser(
            channel=run.usual_channel, max_gap="auto" if gap is None else gap
        )
    if not isinstance(recogniser, CallRecogniser):
        raise ValueError(f"recogniser must be a CallRecogniser, not {type(recogniser).__name__}")
    if folds != 0:
        check_integer("folds", folds, 2, hint=", or 0 for no held-out score")
    if hours is not None:
        check_number("hours", hours, closed=True, hint=", or None for all the audio")
    progress = progress or _say_nothing

    progress("Training a recogniser", 0, 1)
    examples, problems = gather_examples(run, as_labels(label))
    model = fit_clone(recogniser, examples)
    scores = held_out_scores(recogniser, examples, folds, progress)
    path = save_beside_earlier(model, run.folder)
    summary = {"model": path.name, **describe(examples), **scores}
    run.store.write(start_ranking, summary)
    problems += rank(run, model, hours, progress)

    skipped = list(dict.fromkeys(map(str, problems)))
    for problem in skipped:
        warnings.warn(problem, SkippedInputWarning, stacklevel=3)
    return model, summary | {"skipped": skipped}


def _say_nothing(task: str, done: int, total: int) -> None:
    pass


def gather_examples(
    run: ReviewedRun, labels: Sequence[str]
) -> tuple[list[Annotated], list[Exception]]:
    """All that there is to learn from, and what was wrong with each recording that is left out."""
    examples: list[Annotated] = []
    problems: list[Exception] = []
    for file, table in review_tables(run, labels).items():
        try:
            path = str(run.audio.locate(file))
            recording = Recording(path, path)
            recording.between(0, 1).read_through(run.channel(file))
        except (ValueError, OSError) as error:
            problems.append(error)
        else:
            examples.append(Annotated(recording, table))
    if not any(example.calls for example in examples):
        if problems:
            raise problems[0]
        kind = f" with the label {' or '.join(map(repr, labels))}" if labels else ""
        raise ValueError(f"no call{kind} has been accepted or drawn yet; mark five or more")
    examples = around_verdicts(examples)
    return examples + sample_run(run, examples, run.usual_channel), problems


def held_out_scores(
    recogniser: CallRecogniser, examples: Sequence[Annotated], most_folds: int, progress: Progress
) -> dict[str, float]:
    """The scores of clones on verdicts that they were not shown, pooled over the folds."""
    folds = make_folds(examples, most_folds) if most_folds else []
    found = []
    for number, fold in enumerate(folds):
        progress("Scoring on held-out verdicts", number, len(folds))
        found.append(predict_held_out(recogniser, fold))
    scores = score_folds(folds, found, labels="micro")
    scores.pop("false_alarms_per_hour", None)  # They were looked for only where there are verdicts.
    return scores


def describe(examples: Sequence[Annotated]) -> dict[str, object]:
    """What a model was learnt from."""
    rows = pd.concat([example.table for example in examples if len(example.table)])
    return {
        "labels": distinct_labels([true_calls(rows)]),
        "accepted": int((rows[VERDICT] == ACCEPTED).sum()),
        "background": int((rows[VERDICT] != ACCEPTED).sum()),
    }


def save_beside_earlier(model: CallRecogniser, folder: Path) -> Path:
    """Save under a new name, because a run may have been made with an earlier model."""
    paths = (folder / f"model-{number}.json" for number in count(1))
    path = next(path for path in paths if not path.exists())
    save_model(model, path)
    return path


def rank(
    run: ReviewedRun, model: CallRecogniser, hours: float | None, progress: Progress
) -> list[Exception]:
    """Store the model's candidates in each recording. Give what was wrong with any left out."""
    table = run.table()
    calls = as_text(table[table[VERDICT] == ACCEPTED])
    files = _files_to_rank(run, calls)
    room = max(_LEAST_PROPOSALS, MOST_PROPOSALS // len(files))
    problems: list[Exception] = []
    unsaved: dict[tuple[str, int, str], pd.DataFrame] = {}
    heard, last_saved = 0.0, time.monotonic()
    try:
        for number, file in enumerate(files):
            if hours is not None and heard >= 3600 * hours:
                break
            progress("Ranking the recordings", number, len(files))
            try:
                (scores,) = model.predict_scores([run.audio.locate(file)])
            except (ValueError, OSError) as error:
                problems.append(error)
                continue
            heard += scores.duration
            candidates = find_candidates(model.pipeline_[-1], scores)
            candidates = favour_bouts(candidates, calls[calls["file"] == file])
            detections = run.detections[run.detections["file"] == file]
            unsaved[(*run.sounds.of(file), file)] = worth_keeping(candidates, detections, room)
            if time.monotonic() - last_saved >= _SAVE_INTERVAL:
                run.store.write(add_ranking, unsaved)
                unsaved, last_saved = {}, time.monotonic()
    finally:
        run.store.write(add_ranking, unsaved)
    return problems


def _files_to_rank(run: ReviewedRun, calls: pd.DataFrame) -> list[str]:
    """Recordings with calls come first, and the rest at random, so that a part stands for all."""
    files = run.recordings["file"].sort_values().sample(frac=1, random_state=0)
    has_calls = files.isin(calls["file"])
    return [*files[has_calls], *files[~has_calls]]
