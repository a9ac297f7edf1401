"""Clips hold the recording's own samples, and are of the events that were asked for."""

import numpy as np
import pandas as pd
import pytest
import soundfile

from skwind import make_detector
from skwind.report import write_clips
from skwind.review import Review


@pytest.mark.parametrize(
    ("name", "subtype"),
    [("a.wav", "PCM_16"), ("a.flac", "PCM_24"), ("a.wav", "FLOAT"), ("a.mp3", "MPEG_LAYER_III")],
)
def test_a_clip_is_its_stretch_of_every_channel(card, tmp_path, name, subtype):
    rate = 32000
    samples = np.random.default_rng(0).normal(0, 0.1, (10 * rate, 2))
    card.write(name, samples, subtype, rate)
    review = Review(card.folder)
    for start in (0.1, 7.9, 8.2, 9.5):
        review.draw(name, start, start + 0.4)

    clips = write_clips(card.folder, tmp_path / "clips", order="time")
    whole, _ = soundfile.read(card.folder / name)
    segments = [(0, 1), (7.4, 8.8), (7.7, 9.1), (9, 10)]
    for clip, (start, end) in zip(clips["clip"], segments, strict=True):
        cut, own_rate = soundfile.read(tmp_path / "clips" / clip)
        assert own_rate == rate
        np.testing.assert_allclose(cut, whole[round(start * rate) : round(end * rate)], atol=1e-7)
    assert list(clips["clip_start"]) == [0, 7.4, 7.7, 9]


@pytest.fixture
def reviewed(card):
    """Calls that grow louder from 2 s to 11 s at "north", and one at 4 s at "south"."""
    card.add("north/20240301_210000.wav", 14, [2, 5, 8, 11], call_db=[-6, 0, 6, 20])
    card.add("south/20240301_210000.wav", 8, [4], call_db=-3)
    review = Review(card.detect())
    review.reject(0)
    review.accept(1, label="Owl")
    return card.results


def test_events_are_chosen_by_each_option(reviewed, skwind, tmp_path):
    scores = pd.read_csv(reviewed / "detections.csv")["score"]
    choices = {
        (): [11, 8, 5, 4],
        ("--label", "owl"): [5],
        ("--label", "owl", "--label", "call", "--recorder", "north"): [11, 8, 5],
        ("--verdict", "rejected"): [2],
        ("--verdict", "unreviewed", "--max-score", scores[2]): [8, 4],
        ("--min-score", scores[2]): [11, 8],
        ("-n", 1): [11],
        ("-n", 2, "--order", "time", "--verdict", "all"): [2, 5],
    }
    for number, (options, starts) in enumerate(choices.items()):
        folder = tmp_path / str(number)
        skwind("clips", reviewed, "-o", folder, *options)
        listed = pd.read_csv(folder / "clips.csv")
        assert list(listed["start"].round()) == starts, options
        assert sorted(folder.rglob("*.wav")) == sorted(folder / clip for clip in listed["clip"])


def test_a_choice_that_is_wrong_or_empty_is_told_of(reviewed, skwind, tmp_path):
    clips = ("clips", reviewed, "-o", tmp_path / "clips")
    assert "'north', 'south'" in skwind(*clips, "--recorder", "east", status=2)
    assert "nothing was written" in skwind(*clips, "--min-score", 1e9)
    assert not (tmp_path / "clips").exists()


def test_no_file_is_replaced_or_written_twice(reviewed, tmp_path):
    folder = tmp_path / "clips"
    (first,) = write_clips(reviewed, folder, number=1)["clip"]
    content = (folder / first).read_bytes()
    assert list(write_clips(reviewed, folder, number=1)["clip"]) == [first]
    (wider,) = write_clips(reviewed, folder, number=1, margin=1)["clip"]
    assert wider == first.replace(".wav", "-2.wav")
    assert (folder / first).read_bytes() == content
    assert list(pd.read_csv(folder / "clips.earlier-1.csv")["clip"]) == [first]


@pytest.mark.parametrize(
    ("label", "name"), [("male/female?", "male_female_"), ("..", "_"), ("Aux", "_Aux")]
)
def test_any_label_makes_a_folder_that_windows_allows(card, tmp_path, label, name):
    card.add("a.wav", 6, [2])
    write_clips(card.detect(label=label), tmp_path / "clips")
    assert [path.parent for path in tmp_path.rglob("a_*.wav")] == [tmp_path / "clips" / name]


@pytest.mark.parametrize("content", [None, b"no sound"])
def test_a_lost_recording_costs_only_its_own_clips(card, reviewed, skwind, tmp_path, content):
    (path := card.folder / "south" / "20240301_210000.wav").unlink()
    if content:
        path.write_bytes(content)
    output = skwind("clips", reviewed, "-o", tmp_path / "clips", status=1)
    assert "Wrote 3 clips" in output
    assert "south" in output


def test_a_clip_holds_the_whole_call_of_which_one_note_was_accepted(project_of_notes, tmp_path):
    card, join_notes = project_of_notes
    Review(card.results).accept(0)
    call = join_notes().iloc[0]
    (clip,) = write_clips(card.results, tmp_path / "clips", verdict="accepted", margin=0)["clip"]
    duration = soundfile.info(tmp_path / "clips" / clip).duration
    assert duration == pytest.approx(call["end"] - call["start"])
    assert duration > 1.3


def test_a_clip_follows_a_box_that_was_narrowed(project_of_notes, tmp_path):
    card, _ = project_of_notes
    Review(card.results).move(0, 2.1, 2.3)
    (clip,) = write_clips(card.results, tmp_path / "clips", verdict="accepted", margin=0)["clip"]
    assert soundfile.info(tmp_path / "clips" / clip).duration == pytest.approx(0.2)


@pytest.fixture
def project_of_notes(card):
    """A run that found two notes, and a function that runs again and joins them."""
    card.add("a.wav", 8, [2, 2.9])
    card.detect()

    def join_notes():
        model = make_detector((625, 875), sample_rate=card.rate).fit([np.zeros(99)])
        model[-1].set_params(max_gap=0.6)
        with pytest.warns(UserWarning, match="other settings"):
            return pd.read_csv(card.detect(model=model) / "detections.csv")

    return card, join_notes


def test_every_label_has_a_folder_of_its_own(card, tmp_path):
    song = "nocturnal territorial song of the male"
    labels = [f"owl, {song}", f"rail, {song}", f"{song}, owl", f"{song}, rail"]
    labels += ["a/b", "a?b", "a_b", "A:B", "a_b (rejected)"]
    card.add("a.wav", 12)
    review = Review(card.folder)
    for start, label in enumerate([*labels, "a_b"]):
        review.draw("a.wav", start, start + 0.5, label=label)
    review.reject(review.events().index[-1])
    clips = write_clips(card.folder, tmp_path / "clips", verdict="all", order="time")
    folders = clips["clip"].str.split("/").str[0]
    assert folders.str.lower().is_unique
    (alone,) = write_clips(card.folder, tmp_path / "clips", label="a?b")["clip"]
    assert alone == clips["clip"][5]


def test_a_full_disk_is_told_of_and_leaves_no_part_of_a_clip(reviewed, skwind, tmp_path):
    resource = pytest.importorskip("resource")
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (1000, limits[1]))
    try:
        output = skwind("clips", reviewed, "-o", tmp_path / "clips", status=2)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert "s.wav: File too large; check that its disk" in output
    assert not [path for path in (tmp_path / "clips").rglob("*") if path.is_file()]
