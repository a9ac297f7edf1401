"""The benchmarks score correctly, run on any folder, and can refresh every table of the docs."""

import re
import sys
from importlib import import_module
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import soundfile
from sklearn.base import BaseEstimator

from skwind import CallRecogniser, ConvolutionalNetwork, EmbeddingTransformer
from skwind.datasets import make_survey, make_wind

sys.path.insert(0, str(Path(__file__).parents[1] / "benchmarks"))

import harness
import score_folder
from scoring import ablations, mixing, public, scenes, scores
from scoring.cache import Cache
from scoring.experiment import Experiment
from scoring.tasks import Task, list_audio, read_task, split_by_source

RATE = 8000
SCRIPTS = ["recognition", "band_detection", "denoising", "counts", "audibility"]
SCRIPTS += ["density", "density_wind", "speed", "report_speed"]


def events(*rows):
    return pd.DataFrame(rows, columns=["start", "end", "score"], dtype=float)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Four recordings with Audacity labels and two without calls, in `labelled`; and `wind`."""
    root = tmp_path_factory.mktemp("benchmarks")
    for name in ("labelled", "wind"):
        (root / name).mkdir()
    X, y = make_survey(4, 15, RATE, calls_per_minute=8, snr=(15, 20), random_state=0)
    for number, (samples, calls) in enumerate(zip(X, y, strict=True)):
        soundfile.write(root / f"labelled/{number}.wav", samples, RATE, "FLOAT")
        labels = calls[["start", "end", "label"]]
        labels.to_csv(root / f"labelled/{number}.txt", sep="\t", header=False, index=False)
    for seed, name in enumerate(["labelled/8", "labelled/9", "wind/a", "wind/b"]):
        wind = make_wind(40, RATE, random_state=seed)
        soundfile.write(root / f"{name}.wav", wind, RATE, "FLOAT")
    return root


class TonalSeconds(BaseEstimator):
    """A stand-in for a recogniser, whose events depend on the sound and on what it was given."""

    fits = 0

    def fit(self, X, y):
        TonalSeconds.fits += 1
        self.n_events_ = 5 + (len(X) + sum(item is None for item in y)) % 3
        return self

    def predict(self, X):
        tables = []
        for path in X:
            samples, rate = mixing.read_mono(path)
            seconds = samples[: len(samples) // rate * rate].reshape(-1, rate)
            spectra = np.abs(np.fft.rfft(seconds))[:, 450:800]  # an owl's band
            levels = spectra.max(axis=1) / spectra.mean(axis=1)
            starts = np.sort(levels.argsort()[-self.n_events_ :])
            tables.append(events(*zip(starts, starts + 1, levels[starts], strict=True)))
        return tables


def test_scores_are_those_worked_out_by_hand(folder):
    calls = [events((1, 2, 0), (21, 22, 0))[["start", "end"]]]
    task = Task("owl", [folder / "wind/a.wav"], calls)  # eight segments
    # A hit, an event that overlaps its call too little, and a faint false alarm.
    found = [events((1.1, 2, 0.9), (21.9, 23, 0.8), (31, 32, 0.6))]
    assert scores.event_scores(calls, found) == pytest.approx(
        {"event F1": 2 / 5, "event F1, best threshold": 2 / 3}
    )
    assert scores.presence_scores(task, found) == pytest.approx(
        {"presence F1": 4 / 5, "presence F1, best threshold": 1}
    )
    assert scores.presence_scores(task, found, 0.85)["presence F1"] == pytest.approx(2 / 3)
    assert scores.survey_scores(calls, found, task.paths, [events((5, 6, 1))]) == pytest.approx(
        {"survey F1": 2 / 6, "false alarms an hour": 90, "event F1": 2 / 5}
    )


def test_any_annotated_folder_is_scored(folder, tmp_path, capsys):
    quick = ["--set", "classifier__n_steps=100", "--set", "classifier__n_networks=1"]
    score_folder.main([str(folder / "labelled"), "--wind", str(folder / "wind"), *quick])
    f1 = dict(re.findall(r"(?m)^\| (as recorded|in wind) \| (\S+)", capsys.readouterr().out))
    assert float(f1["as recorded"]) > 0.7
    assert 0 <= float(f1["in wind"]) <= float(f1["as recorded"])

    with pytest.raises(SystemExit):
        score_folder.main([str(folder / "labelled"), "--label", "owl"])
    assert "Its labels are ['whistle']" in capsys.readouterr().err


def test_each_model_is_fitted_once_and_again_if_the_labels_change(folder, tmp_path):
    winds = list_audio(folder / "wind")

    def fits_for(task):
        audio = {"winds": tuple(winds), "background": split_by_source(winds)}
        before = TonalSeconds.fits
        score_folder.score(Experiment(task, TonalSeconds(), Cache(tmp_path), **audio), True)
        return TonalSeconds.fits - before

    task = read_task(folder / "labelled")
    assert fits_for(task) == 10  # five trainings, of two folds
    assert fits_for(task) == 0
    task.calls[0].loc[0, "end"] += 0.1
    assert fits_for(task) == 10


def spectrum(chunks):
    return np.log1p(np.abs(np.fft.rfft(chunks.reshape(len(chunks), -1, 32))).max(axis=1) * 1e3)


def test_a_fit_with_an_embedding_stands_for_one_without_and_every_ablation_runs(folder, tmp_path):
    task, network = read_task(folder / "labelled"), ConvolutionalNetwork(20, 2)
    embedding = EmbeddingTransformer(spectrum, sample_rate=RATE, duration=1.0)
    rescored = Experiment(task, CallRecogniser(network, embedding=embedding), Cache(tmp_path))
    with_embedding = rescored.model("boxes", 0)
    n_entries = len(list(tmp_path.iterdir()))
    derived = Experiment(task, CallRecogniser(network), Cache(tmp_path)).model("boxes", 0)
    assert len(list(tmp_path.iterdir())) == n_entries

    half = task.take(task.halves()[0])
    fitted = CallRecogniser(network).fit(half.paths, half.calls)
    expected, found = (
        model.set_params(threshold=0.1).predict(half.paths) for model in (fitted, derived)
    )
    assert len(expected.to_frame())
    pd.testing.assert_frame_equal(found.to_frame(), expected.to_frame())

    rules = {derived: ablations.DECODING_RULES, with_embedding: ablations.RESCORING_RULES}
    for model, changes in rules.items():
        by_change = dict(ablations.events_by_change(model, half.paths[:1], changes))
        unchanged = model.set_params(threshold=0.1).predict(half.paths[:1])[0]
        pd.testing.assert_frame_equal(by_change["none"][0], unchanged)


def test_the_page_has_a_place_for_each_table_and_no_other(tmp_path):
    tables = [table for script in SCRIPTS for table in import_module(script).TABLES]
    marked = re.findall(r"(?m)^<!-- table: (\S+) -->$", harness.PAGE.read_text("utf-8"))
    assert sorted(marked) == sorted(map(harness.table_name, tables))

    page = tmp_path / "page.md"
    page.write_text("<!-- table: a -->\n| 1 |\n| 2 |\n\nText.\n<!-- table: a-b -->\n| 3 |\n")
    harness.update_page("a", "| 4 |\n", page)
    assert page.read_text() == "<!-- table: a -->\n| 4 |\n\nText.\n<!-- table: a-b -->\n| 3 |\n"


# The figures of other tools were measured with the scoring code that lies beside the public data.


@pytest.mark.parametrize("name", ["Cetcet_song", "elephant", "bats", "whale"])
def test_public_tasks_agree_with_the_reference(name, field, surveys):
    source = ("nips4b", name) if "_" in name else (name, None)
    theirs = surveys.labelled.read_task(field / "labelled" / source[0], source[1])
    ours = public.task(field, name)
    assert ours.paths == theirs.paths
    assert ours.halves() == surveys.labelled.halves(theirs)
    for own, other in zip(ours.calls, theirs.calls, strict=True):
        assert sorted(own.to_numpy().tolist()) == sorted(other.to_numpy().tolist())


def test_experiments_agree_with_the_reference(field, surveys, tmp_path):
    labelled = surveys.labelled
    task = public.task(field, "boobook")
    by_calls, _ = task.halves()
    task = task.take(by_calls[:2] + by_calls[-4:])  # so that presence is rare enough to score
    same_task = labelled.Task(task.paths, task.calls)
    assert public.background(field) == surveys._two_parts(surveys.soundscapes())
    background = surveys.soundscapes()[::40]
    winds = public.weather(field, "wind")[:1]
    halves = surveys._two_parts(background)
    ours = Experiment(task, TonalSeconds(), Cache(tmp_path), tuple(winds), halves)

    def learn(paths, tables):
        return TonalSeconds().fit(paths, tables).predict

    pairs = [
        (ours.scores_as_recorded(), labelled.evaluate(learn, same_task)),
        (ours.scores_in_wind(), labelled.evaluate(learn, same_task, [mixing.read_mono(*winds)])),
    ]
    for training, mode in (("boxes", "none"), ("rare", "rare"), ("common", "common")):
        expected = surveys.false_alarms(TonalSeconds, same_task, background, mode)
        pairs.append((ours.scores_in_survey(training), expected))
    names = {"event_f1": "event F1", "presence_f1": "presence F1, best threshold"}
    names |= {"survey_f1": "survey F1", "alarms_per_hour": "false alarms an hour"}
    for found, expected in pairs:
        assert expected["event_f1"] > 0
        assert {key: found[names[key]] for key in expected} == pytest.approx(expected)

    for trimmed in (True, False):
        clips, labels = mixing.cut_clips(task, trimmed)
        expected_clips, expected_labels = surveys.cut_clips(same_task, range(6), trimmed=trimmed)
        assert labels == expected_labels
        for (clip, _), (expected, _) in zip(clips, expected_clips, strict=True):
            np.testing.assert_array_equal(clip, expected)


def test_scenes_agree_with_the_reference(field, request):
    reference = request.getfixturevalue("scenes")
    noises, templates = reference.noises(), reference.calls()
    for name, species in scenes.SPECIES.items():
        ours = scenes.detection_scenes(species, scenes.calls(field, name), noises.values(), 1)
        theirs = reference.detection_scenes(reference.TASKS[name], templates[name], noises, 0, 1)
        for own, other in zip(ours, theirs, strict=True):
            np.testing.assert_allclose(own.samples, other.audio, atol=1e-9)
            np.testing.assert_allclose(own.calls, other.calls)

    rng = np.random.default_rng(0)
    found = [np.sort(scene.calls + rng.normal(0, 0.7, scene.calls.shape)) for scene in ours]
    assert tuple(scenes.count_detections(ours, found)) == reference.tally(theirs, found)

    birds = reference.birds()
    for name, samples in scenes.clean_birds(field).items():
        np.testing.assert_allclose(samples, reference.resample(birds[name], 16000), atol=1e-9)
