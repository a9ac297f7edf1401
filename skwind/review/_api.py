"""What the page asks of the server. Each route passes its arguments to a method of `Review`."""

import json
import math
from collections.abc import Callable, Mapping
from typing import Any

import pandas as pd
from flask import Blueprint, Response, abort, jsonify, request

from skwind._annotations.labels import ACCEPTED, CHECKED, DEFAULT_LABEL, UNREVIEWED, VERDICT
from skwind._audio.files import open_audio
from skwind._validation.parameters import check_integer
from skwind.batch._store.csv_tables import DETECTION_COLUMNS
from skwind.batch._store.reviewed_run import ReviewedRun
from skwind.batch._store.sql import revisions
from skwind.batch._store.verdicts import DETECTED
from skwind.io._tables import format_row
from skwind.review._background_training import BackgroundTraining
from skwind.review._playback import as_wav, speed_for
from skwind.review._precision import supported, threshold_for
from skwind.review._review import Review
from skwind.review._waveform import MOST_SAMPLES

_MOST_EVENTS = 2000  # in one answer
_MOST_FILES = 200
_PLAIN_PROPOSAL = 0.3  # the least learnt score of a proposal that is shown in its recording
_KEPT_BY_BROWSER = "private, max-age=3600"  # The next grid's pictures are fetched ahead.
_FILTERS = {"verdict": str, "label": str, "recorder": str, "order": str, "scores": str}
_LIMITS = {"min_score": float, "max_score": float}
_INTERVAL = {"file": str, "start": float, "end": float}
_BAND = {"low": float, "high": float}


def reading_routes(review: Review, training: BackgroundTraining) -> Blueprint:
    """The routes that change nothing."""
    routes = Blueprint("reading", __name__)
    run = review._run

    @routes.get("/status")
    def status() -> Response:
        # Read first, so that a finished training's results are in the revision.
        state = training.state
        return jsonify(revision=sum(run.store.read(revisions)), progress=state)

    @routes.get("/overview")
    def overview() -> Response:
        revision = sum(run.store.read(revisions))
        table = run.table()
        counts = _counts(table[VERDICT])
        counts.pop(CHECKED, None)
        training = dict(run.ranking.summary)
        for name, value in training.items():
            if isinstance(value, float) and math.isnan(value):
                training[name] = None  # JSON has no NaN.
        return jsonify(
            revision=revision,
            folder=str(review.folder),
            has_detections=run.has_detections,
            audio_is_missing=run.audio.folder is None,
            recordings=len(run.recordings),
            recorders=sorted(run.files["recorder"].unique()),
            labels=sorted(set(table["label"].unique()) - {""}) or [DEFAULT_LABEL],
            detected_labels=sorted(run.detections["label"].unique()),
            accepted_labels=list(_counts(table["label"][table[VERDICT] == ACCEPTED]).items()),
            counts={verdict or "unreviewed": number for verdict, number in counts.items()},
            disputed=int((run.verdicts["disagreement"] != "").sum()),
            unmatched=len(run.unmatched),
            training=training,
            reviewer=review._writer.reviewer,
            ranked=len(run.ranking.files),
        )

    @routes.get("/events")
    def events() -> Response:
        first = check_integer("offset", request.args.get("offset", 0, int), 0)
        count = check_integer("count", request.args.get("count", 24, int), 1, _MOST_EVENTS)
        chosen, total = review._page(first, count, **_arguments(_FILTERS | _LIMITS))
        return jsonify(total=total, events=as_records(chosen, run))

    @routes.get("/events/by-id")
    def events_by_id() -> Response:
        table = run.table()
        chosen = table[table.index.isin(request.args.getlist("id", int))]
        return jsonify(as_records(run.plain(chosen), run))

    @routes.get("/recordings")
    def recordings() -> Response:
        files = run.recordings
        files = files[files["file"].str.contains(request.args.get("find", ""), False, regex=False)]
        shown = files[["file", "recorder"]].head(_MOST_FILES)
        table = run.table()
        calls = _counts(table["file"][table[VERDICT] == ACCEPTED])
        shown = shown.assign(calls=[calls.get(file, 0) for file in shown.index])
        return jsonify(total=len(files), recordings=shown.to_dict("records"))

    @routes.get("/recording")
    def recording() -> Response:
        file = request.args["file"]
        with open_audio(review.locate(file)) as audio:
            rate, duration = audio.sample_rate, audio.duration
        return jsonify(file=file, rate=rate, duration=duration, longest=MOST_SAMPLES // 2 / rate)

    @routes.get("/recording/events")
    def events_in_view() -> Response:
        view = _arguments(_INTERVAL, required=True)
        table = run.table()
        table = table[table["file"] == view["file"]]
        table = table[(table["end"] >= view["start"]) & (table["start"] <= view["end"])]
        # Faint proposals are many, and would bury the rest.
        is_plain = (table["source"] == DETECTED) | (table[VERDICT] != UNREVIEWED)
        is_asked_for = table.index.isin(request.args.getlist("id", int))
        table = table[is_plain | is_asked_for | (table["learnt"] >= _PLAIN_PROPOSAL)]
        return jsonify(as_records(run.plain(table.sort_values("start").head(_MOST_EVENTS)), run))

    @routes.get("/spectrogram.png")
    def spectrogram() -> Response:
        size = request.args.get("width", 320, int), request.args.get("height", 160, int)
        image = review.spectrogram(
            **_arguments(_INTERVAL, required=True),
            **_arguments(_BAND | {"contrast": float}),
            size=size,
        )
        return Response(image, mimetype="image/png", headers={"Cache-Control": _KEPT_BY_BROWSER})

    @routes.get("/sound.wav")
    def sound() -> Response:
        interval = _arguments(_INTERVAL, required=True)
        band = (request.args.get(edge, math.nan, float) for edge in ("low", "high"))
        speed = request.args.get("speed", speed_for(*band), float)
        samples, rate = review.sound(**interval, denoise="denoise" in request.args, speed=speed)
        return Response(as_wav(samples, rate), mimetype="audio/wav", headers={"Speed": str(speed)})

    @routes.get("/precision")
    def precision() -> Response:
        chosen = _arguments({"label": str, "recorder": str})
        scores = review._scores(**chosen)
        table = supported(review.precision(**chosen), len(scores))
        wanted = request.args.get("wanted", 0.9, float)
        return jsonify(
            detections=len(scores),
            lowest_score=float(scores.min()) if len(scores) else None,
            rows=table.to_dict("records"),
            threshold=threshold_for(table, wanted),
            cautious_threshold=threshold_for(table, wanted, cautious=True),
        )

    @routes.get("/counts.json")
    def counts() -> Response:
        return Response(review.count().to_json(orient="records"), mimetype="application/json")

    @routes.get("/verdicts.csv")
    def export() -> Response:
        verdicts = review.verdicts()
        text = "".join(map(format_row, [verdicts.columns, *verdicts.itertuples(index=False)]))
        headers = {"Content-Disposition": "attachment; filename=verdicts.csv"}
        return Response(text, mimetype="text/csv", headers=headers)

    return routes


def writing_routes(review: Review, training: BackgroundTraining) -> Blueprint:
    """The routes that change the review. Each answers only when its change is on disk."""
    routes = Blueprint("writing", __name__)

    @routes.post("/<action>")
    def act(action: str) -> Response:
        reviewer = request.args.get("reviewer")  # Each tab may have its own.
        own = review._by(reviewer) if reviewer else review
        actions: dict[str, Callable[..., int | None]] = {
            "accept": own.accept,
            "reject": own.reject,
            "unsure": own.mark_unsure,
            "clear": own.clear,
            "move": own.move,
            "draw": own.draw,
            "check": own.check,
            "rename": own.rename,
            "undo": own.undo,
            "audio": own.set_audio,
            "learn": training.start,
            "stop": training.stop,
        }
        if action not in actions:
            abort(404)
        try:
            step = actions[action](**request.get_json())
        except TypeError as error:
            abort(400, f"These are not the arguments of {action}: {error}")
        return jsonify(step=step)

    return routes


def as_records(events: pd.DataFrame, run: ReviewedRun) -> list[dict[str, object]]:
    """Events as the page takes them, with null for an unknown number."""
    columns = [*DETECTION_COLUMNS, VERDICT, "learnt", "source"]
    verdicts = run.verdicts.drop_duplicates("event", keep="last").set_index("event")
    events = events[columns].join(verdicts[["note", "reviewer", "disagreement"]])
    return json.loads(events.assign(id=events.index).to_json(orient="records"))


def _counts(column: pd.Series) -> dict[str, int]:
    """How often each value occurs, the commonest first. A category may occur nowhere."""
    return {value: number for value, number in column.value_counts().items() if number}


def _arguments(types: Mapping[str, type], *, required: bool = False) -> dict[str, Any]:
    """Those of the query's arguments that have these names, each as its type."""
    return {
        name: kind(request.args[name])
        for name, kind in types.items()
        if required or request.args.get(name)
    }
