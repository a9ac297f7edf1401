"""`skwind train` on weak labels, and with a survey's unlabelled audio."""

import shutil

import numpy as np
import pandas as pd
import pytest
import soundfile

from skwind._annotations.folds import Annotated
from skwind._audio.recordings import Recording
from skwind.batch import read_clips, train_model
from skwind.batch._train.unlabelled_audio import sample_folders
from skwind.datasets import make_survey
from skwind.io import load_model, write_annotations
from skwind.review import Review

pytestmark = pytest.mark.usefixtures("short_training")

RATE = 16000


def put(path, *calls, seconds=3, rate=RATE):
    """Noise with a tone of 0.4 s for each (time, pitch)."""
    path.parent.mkdir(parents=True, exist_ok=True)
    rng = np.random.default_rng(list(f"{path.parent.name}{path.name}".encode()))
    sound = rng.normal(0, 0.005, round(seconds * rate))
    time = np.arange(round(0.4 * rate)) / rate
    for start, pitch in calls:
        tone = 0.05 * np.hanning(len(time)) * np.sin(2 * np.pi * pitch * time)
        sound[round(start * rate) :][: len(tone)] += tone
    soundfile.write(path, sound, rate)


@pytest.fixture
def clips(tmp_path):
    folder = tmp_path / "clips"
    for number in range(4):
        put(folder / "owl" / f"{number}.wav", (0.3 + number / 2, 700))
        put(folder / "frog" / f"{number}.flac", (1, 3500), seconds=2 + number, rate=22050)
        put(folder / "Noise" / f"{number}.wav")
    put(tmp_path / "night" / "1.wav", (4, 700), (12, 3500), (20, 700), seconds=30)
    return folder


def labels_by_folder(X, y):
    rows = [table.reindex(columns=["label", "verdict"]).to_numpy().tolist() for table in y]
    return {path.split("/")[-2]: own for path, own in zip(X, rows, strict=True)}


def assert_finds_the_night(model, folder):
    (events,) = load_model(model).predict([folder / "night" / "1.wav"])
    assert list(events["label"]) == ["owl", "frog", "owl"]
    assert list(events["start"]) == pytest.approx([4, 12, 20], abs=0.2)


def test_folders_follow_birdnets_conventions(clips):
    put(clips / "owl, frog" / "1.wav")
    put(clips / "-owl" / "1.wav")
    assert labels_by_folder(*read_clips(clips)) == {
        "-owl": [["owl", "rejected"]],
        "Noise": [],
        "frog": [["frog", "weak"]],
        "owl": [["owl", "weak"]],
        "owl, frog": [["owl", "weak"], ["frog", "weak"]],
    }
    assert labels_by_folder(*read_clips(clips, label="OWL"))["frog"] == []


def test_a_clip_under_two_labels_is_one_clip_with_both(clips):
    shutil.copy(clips / "owl" / "0.wav", clips / "frog" / "copy.wav")
    X, y = read_clips(clips)
    assert len(X) == 12
    assert list(y[X.index(str(clips / "frog" / "copy.wav"))]["label"]) == ["frog", "owl"]


def test_a_folder_of_clips_gives_a_model_and_calls_to_review(clips, skwind, tmp_path):
    model, located = tmp_path / "model.json", tmp_path / "located"
    survey = "--survey", tmp_path / "night"
    said = skwind("train", clips, "-o", model, *survey, "--located", located, "-j", 1)
    assert "Located 8 calls in 8 recordings" in said
    assert "an hour" in said
    assert "warning" not in said
    assert_finds_the_night(model, tmp_path)

    events = Review(located).events()
    owls = events[events["label"] == "owl"].sort_values("file")
    assert list(owls["start"]) == pytest.approx([0.3, 0.8, 1.3, 1.8], abs=0.15)


def test_a_table_of_files_and_species(clips, skwind, tmp_path):
    files = sorted(clips.glob("*/*"))
    species = [file.parent.name.replace("Noise", "") for file in files]
    table = pd.DataFrame({"File": [file.relative_to(clips) for file in files], "Species": species})
    table.to_csv(clips / "list.csv", index=False, sep=";")
    said = skwind("train", clips / "list.csv", "-o", tmp_path / "model.json", "--folds", 2, "-j", 1)
    assert "heard no survey audio" in said
    assert_finds_the_night(tmp_path / "model.json", tmp_path)


def test_birdnets_results_are_weak_labels(tmp_path):
    header = "Start (s),End (s),Scientific name,Common name,Confidence\n"
    for number in range(3):
        put(tmp_path / f"{number}.wav", (4, 700), (13.5, 700), (22, 700), seconds=30)
        rows = "3.0,6.0,Ninox boobook,Owl,0.9\n12.0,15.0,Ninox boobook,Owl,0.7\n"
        (tmp_path / f"{number}.BirdNET.results.csv").write_text(header + rows)
    model, _ = train_model(tmp_path, folds=2)
    (events,) = model.predict([tmp_path / "0.wav"])
    assert list(events["start"]) == pytest.approx([4, 13.5, 22], abs=0.2)
    assert (events["end"] - events["start"]).max() < 0.8


def test_a_label_that_cannot_be_learnt_is_named(clips, skwind, tmp_path):
    train = "train", clips, "-o", tmp_path / "model.json"
    assert "the label 'bat'" in skwind(*train, "--label", "owl", "--label", "bat", status=2)
    (clips / "kiwi").mkdir()
    assert "kiwi holds no clips" in skwind(*train, status=2)
    (clips / "kiwi" / "1.wav").write_text("not sound")
    assert "the label 'kiwi'" in skwind(*train, status=2)


def test_the_band_detector_learns_the_bands_of_every_label(clips, skwind, tmp_path):
    skwind("train", clips, "-o", tmp_path / "model.json", "--kind", "band", "--folds", 2, "-j", 1)
    assert_finds_the_night(tmp_path / "model.json", tmp_path)


@pytest.fixture
def labelled(tmp_path):
    (tmp_path / "labelled").mkdir()
    for number, (sound, table) in enumerate(zip(*make_survey(2, 20, random_state=0), strict=True)):
        soundfile.write(tmp_path / "labelled" / f"{number}.wav", sound, RATE, "FLOAT")
        write_annotations(table, tmp_path / "labelled" / f"{number}.csv")
    return tmp_path / "labelled"


def test_a_survey_that_cannot_be_used_says_why(labelled, skwind, tmp_path):
    survey = tmp_path / "survey"
    survey.mkdir()
    train = "train", labelled, "-o", tmp_path / "model.json", "-j", 1, "--survey"
    assert "no recordings in" in skwind(*train, survey, status=2)
    (survey / "1.wav").write_text("not sound")
    assert "none of the survey's recordings can be used" in skwind(*train, survey, status=2)
    soundfile.write(survey / "1.wav", np.zeros(RATE), RATE)
    assert "only digital silence" in skwind(*train, survey, status=2)
    assert "for the recogniser" in skwind(*train, labelled, "--kind", "band", status=2)
    assert "holds only the labelled recordings" in skwind(*train, labelled)


def test_a_survey_is_sampled_across_recorders_and_hours(labelled, tmp_path, monkeypatch):
    monkeypatch.setattr("skwind.batch._train.unlabelled_audio._SAMPLE_SECONDS", 4)
    for day in range(1, 10):
        put(tmp_path / "survey" / "north" / f"2024030{day}_050000.wav", seconds=1)
    for name in ("north/20240301_220000", "south/20240301_050000", "south/20240301_130000"):
        put(tmp_path / "survey" / f"{name}.wav", seconds=1)
    path = str(labelled / "0.wav")
    examples = [Annotated(Recording(path, path), pd.read_csv(labelled / "0.csv"))]
    names = [own.recording.name for own in sample_folders(tmp_path / "survey", examples, 0)]
    strata = {(name.split("/")[-2], name[-10:-8]) for name in names}
    assert strata == {("north", "05"), ("north", "22"), ("south", "05"), ("south", "13")}


def test_one_clip_ranks_the_most_similar_sounds_first(clips, skwind, tmp_path):
    put(clips / "both.wav", (0.5, 700), (1.5, 3500), (2.2, 3500))
    like = "--like", clips / "both.wav", "--band", 500, 1000, "--label", "owl"
    assert "skwind review" in skwind("search", tmp_path / "night", *like, "-o", tmp_path / "out")
    best = Review(tmp_path / "out").select()[:2]
    assert sorted(best["start"]) == pytest.approx([4, 20], abs=0.2)
    assert set(best["label"]) == {"owl"}
