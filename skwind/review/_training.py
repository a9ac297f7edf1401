"""Train a recogniser on a review, score it, and rank the recordings' events by it."""

import time
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import count
from pathlib import Path

import pandas as pd

from skwind._annotations.folds import Annotated
from skwind._annotations.labels import ACCEPTED, VERDICT, distinct_labels, true_calls
from skwind._recogniser.recogniser import CallRecogniser
from skwind._validation.parameters import check_integer, check_number
from skwind.batch._labels.annotation_files import SkippedInputWarning
from skwind.batch._labels.labelled import LabelSources, reviewed_by_path
from skwind.batch._labels.selection import Labels, as_labels, with_label
from skwind.batch._store.ranking import add_ranking, start_ranking
from skwind.batch._store.reviewed_run import ReviewedRun
from skwind.batch._store.verdict_matching import MOST_PROPOSALS, as_text
from skwind.batch._train.cross_validation import fit_and_score, make_folds
from skwind.batch._train.examples import TrainingExamples, gather_examples
from skwind.io._models import save_model
from skwind.review._candidates import best_candidates, boost_near_calls, find_candidates

#: Is called with the task, how many parts of it are finished, and how many there are.
ProgressCallback = Callable[[str, int, int], None]

_SAVE_INTERVAL = 15.0  # seconds. The page reads the whole ranking again after each save.
_LEAST_PROPOSALS = 10  # that each recording may keep, however many recordings there are


def learn(
    run: ReviewedRun,
    recogniser: CallRecogniser | None,
    label: Labels,
    folds: int,
    hours: float | None,
    progress: ProgressCallback | None,
) -> tuple[CallRecogniser, dict[str, object]]:
    """See `Review.learn`."""
    if recogniser is not None and not isinstance(recogniser, CallRecogniser):
        raise ValueError(f"recogniser must be a CallRecogniser, not {type(recogniser).__name__}")
    if folds != 0:
        check_integer("folds", folds, 2, hint=", or 0 for no held-out score")
    if hours is not None:
        check_number("hours", hours, closed=True, hint=", or None for all the audio")
    report = progress or (lambda task, done, total: None)

    def report_fits(results: Iterable[object], n_fits: int) -> Iterator[object]:
        for done, result in enumerate(results):
            if done < n_fits - 1:
                report("Scoring on held-out verdicts", done, n_fits - 1)
            yield result

    report("Training a recogniser", 0, 1)
    problems: list[Exception] = []
    data = _training_set(run, as_labels(label), problems)
    model, scores = fit_and_score(
        data.recogniser() if recogniser is None else recogniser,
        data.examples,
        make_folds(data.examples, folds),
        report_fits,
        by_label=True,
    )
    scores.pop("false_alarms_per_hour", None)  # They were looked for only where there are verdicts.
    path = _save_as_new_file(model, run.folder)
    summary = {"model": path.name, **_describe(data.examples), **scores}
    run.store.write(start_ranking, summary)
    problems += _rank(run, model, hours, report)

    skipped = list(dict.fromkeys(map(str, problems)))
    for problem in skipped:
        warnings.warn(problem, SkippedInputWarning, stacklevel=3)
    return model, summary | {"skipped": skipped}


def _training_set(
    run: ReviewedRun, labels: list[str], problems: list[Exception]
) -> TrainingExamples:
    """The error of each recording that is left out is added to ``problems``."""
    sources = LabelSources(reviewed=reviewed_by_path([run], problems.append), reviews=[run])
    calls = [true_calls(table) for table in sources.reviewed.values()]
    wanted: Sequence[str | None] = labels or [None]  # None is any label.
    for label in wanted:
        if not any(len(with_label(table, label)) for table in calls):
            kind = f" with the label {label!r}" if label else ""
            reason = f"no call{kind} has been accepted or drawn yet; mark five or more"
            if problems:
                reason = f"{problems[0]}. In the other recordings, {reason}"
            raise ValueError(reason)
    has_one_channel = run.recordings["channel"].nunique(dropna=False) <= 1
    channel = run.usual_channel if has_one_channel else "auto"
    return gather_examples(sources, labels, channel, on_skip=problems.append)


def _describe(examples: Sequence[Annotated]) -> dict[str, object]:
    """What a model was learnt from."""
    rows = pd.concat([example.table for example in examples if len(example.table)])
    return {
        "labels": distinct_labels([true_calls(rows)]),
        "accepted": int((rows[VERDICT] == ACCEPTED).sum()),
        "background": int((rows[VERDICT] != ACCEPTED).sum()),
    }


def _save_as_new_file(model: CallRecogniser, folder: Path) -> Path:
    """Save under a new name, because a run may have been made with an earlier model."""
    paths = (folder / f"model-{number}.json" for number in count(1))
    path = next(path for path in paths if not path.exists())
    save_model(model, path)
    return path


def _rank(
    run: ReviewedRun, model: CallRecogniser, hours: float | None, progress: ProgressCallback
) -> list[Exception]:
    """Store the model's candidates in each recording. Give what was wrong with any left out."""
    table = run.table()
    calls = as_text(table[table[VERDICT] == ACCEPTED])
    files = _files_to_rank(run, calls)
    n_kept = max(_LEAST_PROPOSALS, MOST_PROPOSALS // len(files))
    problems: list[Exception] = []
    unsaved: dict[tuple[str, int, str], pd.DataFrame] = {}
    seconds, last_saved = 0.0, time.monotonic()
    try:
        for number, file in enumerate(files):
            if hours is not None and seconds >= 3600 * hours:
                break
            progress("Ranking the recordings", number, len(files))
            try:
                (scores,) = model.predict_scores([run.audio.locate(file)])
            except (ValueError, OSError) as error:
                problems.append(error)
                continue
            seconds += scores.duration
            candidates = find_candidates(model.pipeline_[-1], scores)
            candidates = boost_near_calls(candidates, calls[calls["file"] == file])
            detections = run.detections[run.detections["file"] == file]
            unsaved[(*run.fingerprints.of(file), file)] = best_candidates(
                candidates, detections, n_kept
            )
            if time.monotonic() - last_saved >= _SAVE_INTERVAL:
                run.store.write(add_ranking, unsaved)
                unsaved, last_saved = {}, time.monotonic()
    finally:
        run.store.write(add_ranking, unsaved)
    return problems


def _files_to_rank(run: ReviewedRun, calls: pd.DataFrame) -> list[str]:
    """Recordings with calls come first, and the rest at random so any prefix is a sample."""
    files = run.recordings["file"].sort_values().sample(frac=1, random_state=0)
    has_calls = files.isin(calls["file"])
    return [*files[has_calls], *files[~has_calls]]
