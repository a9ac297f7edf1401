"""A review as a Python object. The page does nothing that is not one of its methods."""

import copy
import os
from collections.abc import Callable, Iterable, Sequence
from datetime import tzinfo
from functools import cache, partial
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from skwind._annotations.labels import (
    ACCEPTED,
    CHECKED,
    DEFAULT_LABEL,
    REJECTED,
    UNREVIEWED,
    VERDICT,
)
from skwind._validation.parameters import check_integer, check_number, check_option
from skwind._validation.types import StrPath
from skwind.batch._export import is_run_table
from skwind.batch._find.clock import parse_zone
from skwind.batch._find.recorders import recorders_by
from skwind.batch._store.csv_tables import DETECTION_COLUMNS, EXPORT_COLUMNS, FILE_COLUMNS
from skwind.batch._store.database import REVIEW_FILES
from skwind.batch._store.reviewed_run import ReviewedRun
from skwind.batch._store.verdicts import PROPOSED, UNSURE, undo
from skwind.io._tables import write_table
from skwind.review import _playback, _selection
from skwind.review._counting import CallCounter, MinScore
from skwind.review._pictures import spectrogram_png
from skwind.review._precision import precision_table
from skwind.review._presence import next_for_presence
from skwind.review._verdicts import VerdictWriter
from skwind.review._waveform import read_waveform

if TYPE_CHECKING:
    from skwind import CallRecogniser

EventIds = int | Iterable[int]
_SELECTED_COLUMNS = [*DETECTION_COLUMNS, VERDICT, "learnt", "source"]
_ABOUT_VERDICT = ["reviewer", "made", "note", "disagreement"]
_LONGEST_SIDE = 4096  # of a picture, in pixels
_MOST_PIXELS = 2048**2  # The page asks for at most 2000 by 2000.


class Review:
    """The events of a run with a person's verdicts on them, as ``skwind review`` shows them.

    Every verdict is on disk in the results folder by the time its method returns. Several objects,
    pages and processes may work on one review at once. An event on which two reviewers disagree is
    unsure, until one more verdict settles it.

    Events are named by their index in the tables that `select` and `events` return. Those numbers
    hold until ``skwind detect`` is run again.

    Parameters
    ----------
    results : path
        The output folder of `skwind.batch.detect_files`; or a folder of recordings that has no
        results, in which to draw the first calls.
    audio : path, optional
        The folder of the recordings, if it is not where the run found it. If ``results`` holds no
        run, these are the recordings to draw on, and nothing is written among them.
    reviewer : str, optional
        Whose verdicts these are. By default, the name that you are logged in with.
    timezone, recorder_pattern : optional
        What a night and a recorder are, as for `skwind.report.count_activity`.

    Attributes
    ----------
    folder : Path
        Where the verdicts and the learnt models are kept.

    Examples
    --------
    >>> import tempfile
    >>> import soundfile
    >>> from skwind import make_detector
    >>> from skwind.batch import detect_files
    >>> from skwind.datasets import make_survey
    >>> X, y = make_survey(1, duration=20, snr=(20, 25), random_state=0)
    >>> with tempfile.TemporaryDirectory() as card:
    ...     soundfile.write(f"{card}/night.wav", X[0], 16000)
    ...     _ = detect_files(make_detector((1500, 2250)).fit(X), card, f"{card}/out")
    ...     review = Review(f"{card}/out")
    ...     best, *others = review.select(order="score").index
    ...     _ = review.accept(best, label="whistle"), review.reject(others[-1])
    ...     sorted(Review(f"{card}/out").events()["verdict"])
    ['', 'accepted', 'rejected']
    """

    def __init__(
        self,
        results: StrPath,
        audio: StrPath | None = None,
        *,
        reviewer: str | None = None,
        timezone: str | tzinfo | None = None,
        recorder_pattern: str | None = None,
    ) -> None:
        zone = parse_zone(timezone)
        self._run = ReviewedRun(results, audio)
        if recorder_pattern is not None:
            self._run.files["recorder"] = recorders_by(recorder_pattern, self._run.files["file"])
        self._counter = CallCounter(self._run, zone)
        self._writer = VerdictWriter(self._run, reviewer)
        random_keys = partial(_selection.random_keys, self._run.as_found, self._run.files)
        self._random_keys = cache(random_keys)
        self.folder = self._run.folder

    def __repr__(self) -> str:
        counts = self._run.table()[VERDICT].value_counts()
        accepted, rejected = counts.get(ACCEPTED, 0), counts.get(REJECTED, 0)
        return (
            f"Review({str(self.folder)!r}: {len(self._run.detections)} detections, "
            f"{accepted} accepted, {rejected} rejected)"
        )

    # What there is

    def events(self, file: str | None = None) -> pd.DataFrame:
        """Give the detections as the review leaves them, sorted by file and start.

        Parameters
        ----------
        file : str, optional
            Give only the events of this recording, which may be named by any of its copies.

        Returns
        -------
        DataFrame
            The columns of detections.csv, and ``verdict``: "accepted", "rejected", or "" for an
            event that is unreviewed or unsure. Moved boxes and new labels are applied. Calls that
            were drawn, and judged events that this run did not find, are added with no ``score``.
        """
        return self._run.events(file)

    def files(self) -> pd.DataFrame:
        """Give the rows of files.csv, each with a ``recorder``.

        That is the one in the file's metadata. Otherwise it is the file's folders, less those named
        after dates, and whatever precedes the date in its name.
        """
        return self._run.files[list(FILE_COLUMNS)].reset_index(drop=True)

    def locate(self, file: str) -> Path:
        """Give the path of a recording that the ``file`` column names.

        Raises FileNotFoundError, with the fix, if it has moved or now holds other sound.
        """
        return self._run.audio.locate(file)

    def set_audio(self, folder: StrPath) -> None:
        """Say where the recordings are now. Later commands on these results remember it."""
        self._run.remember_audio(Path(os.path.abspath(folder)))

    def select(
        self,
        *,
        verdict: str = "unreviewed",
        label: str | None = None,
        recorder: str | None = None,
        file: str | None = None,
        min_score: float | None = None,
        max_score: float | None = None,
        order: str = "score",
        scores: str = "learnt",
    ) -> pd.DataFrame:
        """Choose events and put them in order, as the page's grid does.

        Parameters
        ----------
        verdict : {"unreviewed", "accepted", "rejected", "unsure", "all", "checked"}
            The default is "unreviewed". "checked" gives the intervals of `check`.
        label, recorder, file : str, optional
            Keep only the events that have this one.
        min_score, max_score : float, optional
            Keep only the events whose score is within these limits.
        order : {"score", "doubt", "random", "time", "sample", "presence"}, default="score"
            The surest first; the least sure first; in the fixed random order from which `precision`
            takes its sample; or by file and start. "sample" gives the detections in a fixed order
            of which every prefix is a score-stratified sample, for `count`. "presence" gives only
            the best detection of each recorder, night and label that has no accepted call: judge
            those and select again, until none is left.
        scores : {"learnt", "detector"}, default="learnt"
            Whose scores to go by, once `learn` has been called. With "learnt", the calls that only
            the learnt model found are included.

        Returns
        -------
        DataFrame
            The columns of `events`, with "unsure" kept as a verdict; ``learnt``, the learnt model's
            score from 0 to 1; and ``source``: "detected", "proposed" by that model, or "drawn".
        """
        return self._page(
            0, None, verdict, label, recorder, file, min_score, max_score, order, scores
        )[0]

    def _page(
        self,
        first: int,
        count: int | None,
        verdict: str = "unreviewed",
        label: str | None = None,
        recorder: str | None = None,
        file: str | None = None,
        min_score: float | None = None,
        max_score: float | None = None,
        order: str = "score",
        scores: str = "learnt",
    ) -> tuple[pd.DataFrame, int]:
        """So many rows of `select` from the ``first`` on, and how many it has in all."""
        check_option("verdict", verdict, list(_selection.STATUSES))
        check_option("order", order, _selection.ORDERS)
        check_option("scores", scores, _selection.SCORES)
        table = self._run.table()
        is_learnt = scores == "learnt" and bool(len(self._run.ranking.files))

        wanted = _selection.has_status(table, verdict) & self._is_at(table, recorder)
        if scores == "detector":
            wanted &= (table["source"] != PROPOSED) | (table[VERDICT] != UNREVIEWED)
        if label is not None:
            wanted &= _selection.has_label(table["label"], label)
        if file is not None:
            wanted &= table["file"] == (self._run.files["copy_of"].get(file) or file)
        score = table["learnt" if is_learnt else "score"]
        if min_score is not None:
            wanted &= score >= check_number("min_score", min_score, -np.inf)
        if max_score is not None:
            wanted &= score <= check_number("max_score", max_score, -np.inf)
        if order in ("sample", "presence"):
            wanted = wanted.to_numpy()[: len(self._run.detections)]
        rows = np.flatnonzero(wanted)
        stop = None if count is None else first + count
        if order == "presence":
            rows = next_for_presence(*self._counter.counted(), rows, table["score"].to_numpy())
            in_order = rows[:stop]
        else:
            keys = (lambda: self._counter.places) if order == "sample" else self._random_keys
            in_order = _selection.in_order(table, rows, order, is_learnt, keys, stop)
        return self._run.plain(table.iloc[in_order[first:]])[_SELECTED_COLUMNS], len(rows)

    def _is_at(self, events: pd.DataFrame, recorder: str | None) -> np.ndarray:
        if recorder is None:
            return np.ones(len(events), bool)
        return (self._run.files["recorder"] == recorder).to_numpy()[events["file"].cat.codes]

    # Verdicts

    def accept(self, events: EventIds, label: str | None = None, *, note: str | None = None) -> int:
        """Say that one or several events are calls; with ``label``, calls of that kind.

        A ``note`` is kept with the verdict, in place of any earlier one. Returns the number of this
        step, which `undo` takes.
        """
        return self._writer.give(events, ACCEPTED, label, note)

    def reject(self, events: EventIds, *, note: str | None = None) -> int:
        """Say that one or several events are not calls. Returns the number of this step."""
        return self._writer.give(events, REJECTED, note=note)

    def mark_unsure(self, events: EventIds, *, note: str | None = None) -> int:
        """Set aside events that cannot be decided. Returns the number of this step."""
        return self._writer.give(events, UNSURE, note=note)

    def clear(self, events: EventIds) -> int:
        """Make events unreviewed again, and remove drawn ones. Returns the number of this step."""
        return self._writer.give(events, UNREVIEWED)

    def move(
        self,
        event: int,
        start: float,
        end: float,
        low: float | None = None,
        high: float | None = None,
    ) -> int:
        """Give an event new bounds, in seconds and Hz, and accept it.

        Its band stays if none is given. Returns the number of this step.
        """
        return self._writer.move(event, start, end, low, high)

    def draw(
        self,
        file: str,
        start: float,
        end: float,
        low: float | None = None,
        high: float | None = None,
        label: str = DEFAULT_LABEL,
        *,
        note: str | None = None,
    ) -> int:
        """Add a call that was missed, in seconds and Hz. Returns the number of this step."""
        return self._writer.add(file, start, end, low, high, label, ACCEPTED, note)

    def check(self, file: str, start: float, end: float) -> int:
        """Say that every call from ``start`` to ``end`` seconds is among the accepted events.

        The rest of that interval is then learnt as background. Returns the number of this step.
        """
        return self._writer.add(file, start, end, None, None, "", CHECKED)

    def rename(self, label: str, new: str) -> None:
        """Give a label another name, on all its events, in every later command and run.

        Tables that ``skwind detect`` writes keep the old name. `undo` does not take it back:
        rename it again. A name that is in use joins the two labels for good.
        """
        self._writer.rename(label, new)

    def _by(self, reviewer: str) -> "Review":
        """The same review, giving verdicts under another name."""
        other = copy.copy(self)
        other._writer = VerdictWriter(self._run, reviewer)
        return other

    def undo(self, step: int | None = None) -> int | None:
        """Take back a step: by default the latest that stands, whoever made it and when.

        Returns its number, or None if there was nothing to take back.
        """
        if step is not None:
            step = check_integer("step", step, 1, 2**62)
        return self._run.store.write(undo, step)

    def verdicts(self) -> pd.DataFrame:
        """Give every verdict that stands, also those on recordings that this run lacks.

        The columns are those of `events`; ``source``; the ``reviewer``, the ``review_time`` in UTC
        and the ``note``; and ``disagreement``, which says who said what where reviewers differ. A
        checked interval has the verdict "checked", and an unsure or disputed event has none.
        """
        run = self._run
        table = run.table()
        by_event = run.verdicts.drop_duplicates("event", keep="last").set_index("event")
        judged = run.plain(table[table[VERDICT] != UNREVIEWED]).join(by_event[_ABOUT_VERDICT])
        rows = pd.concat([judged, run.unmatched]) if len(run.unmatched) else judged
        rows = rows[[*EXPORT_COLUMNS, *_ABOUT_VERDICT]].replace({VERDICT: {UNSURE: UNREVIEWED}})
        rows = rows.fillna(dict.fromkeys(_ABOUT_VERDICT, "")).rename(
            columns={"made": "review_time"}
        )
        return rows.sort_values(["file", "start"], ignore_index=True)

    def export(self, path: StrPath) -> None:
        """Write `verdicts` as a plain CSV file, which `skwind.io.read_annotations` reads."""
        name = os.path.basename(path)
        if is_run_table(name) or name in REVIEW_FILES:
            raise ValueError(f"{path} is named like a file of a run; choose another: verdicts.csv")
        verdicts = self.verdicts()
        write_table(path, list(verdicts.columns), verdicts.itertuples(index=False))

    # Looking and listening

    def spectrogram(
        self,
        file: str,
        start: float,
        end: float,
        low: float | None = None,
        high: float | None = None,
        *,
        size: tuple[int, int] = (320, 160),
        contrast: float = 1.0,
    ) -> bytes:
        """Draw an interval of a recording, with each frequency shown against its own background.

        Parameters
        ----------
        file : str
            As in the ``file`` column.
        start, end : float
            The picture's left and right edges, in seconds.
        low, high : float, optional
            Its lower and upper edges, in Hz, on a linear scale. By default it shows all there is.
        size : (int, int), default=(320, 160)
            Its width and height in pixels: at most 4096 each, and 2048 by 2048 in area.
        contrast : float, default=1.0
            Larger makes faint sounds darker, and smaller shows the detail of loud ones.

        Returns
        -------
        bytes
            A PNG image, without axes.
        """
        width, height = (check_integer("size", side, 1, _LONGEST_SIDE) for side in size)
        if width * height > _MOST_PIXELS:
            raise ValueError(
                f"size={size!r} is over the limit of {_MOST_PIXELS} pixels; ask for fewer"
            )
        check_number("contrast", contrast)
        waveform = read_waveform(self.locate(file), start, end, self._run.channel(file))
        low = check_number("low", low or 0, closed=True, hint=", in Hz")
        high = check_number(
            "high", waveform.rate / 2 if high is None else high, low, hint=", in Hz"
        )
        return spectrogram_png(waveform, (start, end), (low, high), (width, height), contrast)

    def sound(
        self, file: str, start: float, end: float, *, denoise: bool = False, speed: float = 1.0
    ) -> tuple[np.ndarray, int]:
        """Give an interval of a recording as the page plays it, at an even loudness.

        Parameters
        ----------
        file : str
            As in the ``file`` column.
        start, end : float
            In seconds.
        denoise : bool, default=False
            Remove the wind with `skwind.WindDenoiser`, except within the boxes of events.
        speed : float, default=1.0
            Pitch changes with it: 0.1 suits bats, and 10 suits elephants.

        Returns
        -------
        samples : ndarray of shape (samples,)
        rate : int
            48000 Hz.
        """
        check_number("speed", speed, 0.01, 100, closed=True)
        context = _playback.WIND_CONTEXT if denoise else 0.0
        path, channel = self.locate(file), self._run.channel(file)
        waveform = read_waveform(path, start - context, end + context, channel)
        if denoise:
            waveform = _playback.without_wind(waveform, self.select(verdict="all", file=file))
        return _playback.for_listening(waveform, start, end, speed), _playback.PLAYBACK_RATE

    # What the verdicts are for

    def count(self, *, min_score: MinScore = None) -> pd.DataFrame:
        """Estimate how many of each label's events are true calls.

        The sample is the detections that come before the first unreviewed one in
        ``select(order="sample")``, and must hold 10 verdicts. Verdicts that were given in another
        order count for their own events, and do not bias the rest. Unsure events are estimated.

        Parameters
        ----------
        min_score : float or dict, optional
            As for `skwind.report.count_activity`, which gives the same figures by night and hour.

        Returns
        -------
        DataFrame
            A row for each ``label``: its ``events`` that are not rejected; how many verdicts were
            ``sampled``; the true ``calls``, and their 95% interval from ``calls_low`` to
            ``calls_high``, which are NaN without a sample; and about how many ``more_verdicts``
            would halve that interval, or give a first one.
        """
        return self._counter.totals(min_score)

    def precision(
        self,
        *,
        label: str | None = None,
        recorder: str | None = None,
        min_score: float | None = None,
        confidence: float = 0.95,
    ) -> pd.DataFrame:
        """Estimate the share of the detections that are right, above each score threshold.

        Only a random sample counts: of the detections above a threshold, those that come before the
        first unreviewed one in ``select(order="random")``. So verdicts that were given in any other
        order do not bias it. Unsure events are left out. A detection that was relabelled counts as
        wrong, unless its label was only "call".

        Parameters
        ----------
        label, recorder : str, optional
            Count only the detections that the run gave this label, or that this recorder made.
        min_score : float, optional
            Count only the detections that score at least this.
        confidence : float, default=0.95
            Of the interval, which is Wilson's.

        Returns
        -------
        DataFrame
            A row for each ``threshold`` on the detector's score: how many ``events`` reach it, how
            many of those were ``sampled`` and ``correct``, the ``precision``, and the interval's
            ``lower`` and ``upper`` ends; and how many of the events are still ``unreviewed``.
            A threshold without a sample has no row. So after a review of only the best events,
            the first row covers only those, and says nothing of the lower scores.

        See Also
        --------
        threshold_for : The threshold for a wanted precision.
        """
        check_number("confidence", confidence, 0, 1)
        table = self._run.table()
        rows = self._scored_rows(label, recorder, min_score)
        rows = _selection.in_order(table, rows, "random", False, self._random_keys)
        # The detections are the first rows of the table.
        found_labels = self._run.detections["label"].array.take(rows)
        columns = {name: table[name].values.take(rows) for name in ("score", "label", VERDICT)}
        in_order = pd.DataFrame(columns | {"found_label": found_labels}, copy=False)
        return precision_table(in_order, confidence)

    def _scores(
        self, label: str | None = None, recorder: str | None = None, min_score: float | None = None
    ) -> np.ndarray:
        """Of the detections whose precision can be asked for."""
        return self._run.detections["score"].to_numpy()[
            self._scored_rows(label, recorder, min_score)
        ]

    def _scored_rows(
        self, label: str | None, recorder: str | None, min_score: float | None
    ) -> np.ndarray:
        detections = self._run.detections
        wanted = detections["score"].notna() & self._is_at(detections, recorder)
        if label is not None:
            wanted &= _selection.has_label(detections["label"], label)
        if min_score is not None:
            wanted &= detections["score"] >= check_number("min_score", min_score, -np.inf)
        return np.flatnonzero(wanted)

    def learn(
        self,
        recogniser: "CallRecogniser | None" = None,
        *,
        label: str | Sequence[str] | None = None,
        folds: int = 3,
        hours: float | None = None,
        progress: Callable[[str, int, int], None] | None = None,
    ) -> tuple["CallRecogniser", dict[str, object]]:
        """Train a recogniser on the verdicts, score it, save it, and rank the events again.

        Accepted and drawn events are the calls, and rejected events and checked intervals are the
        background. The rest of the audio counts as background only where it does not sound like
        the calls. Afterwards `select` goes by the new model's scores, and includes the calls that
        only it found. Neither detections.csv nor any verdict is changed.

        Parameters
        ----------
        recogniser : CallRecogniser, optional
            A clone of it is trained. By default it is ``CallRecogniser()`` on the run's channel,
            with any ``max_gap`` that the run was given.
        label : str or list of str, optional
            The kinds of call to learn. By default, every label that has been accepted.
        folds : int, default=3
            How many parts of the verdicts to hold out in turn, each at the cost of one more fit.
            0 gives no held-out score.
        hours : float, optional
            Stop ranking after about so many hours of audio. Recordings with accepted calls come
            first. By default all are ranked, which takes as long as ``skwind detect`` would.
        progress : function, optional
            Is called with what is being done, how many parts of it are finished, and how many there
            are. An exception from it stops the work, and what was saved until then stays.

        Returns
        -------
        model : CallRecogniser
            It has also been saved in the results folder, as ``model-1.json``, ``model-2.json``...
        summary : dict
            ``model``, that file's name; the ``labels``; how many rows were ``accepted`` and
            ``background``; ``skipped``, which says why any recording was left out; ``folds``; and,
            unless that is 0, the held-out counts and scores of
            `skwind.batch.evaluate_detections`. Those count only events on which there is a verdict.
        """
        from skwind.review._training import learn  # It brings scikit-learn, which is slow to load.

        return learn(self._run, recogniser, label, folds, hours, progress)
