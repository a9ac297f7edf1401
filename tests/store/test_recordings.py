"""A survey grows, and knows each recording by its sound."""

import shutil

import numpy as np
import pandas as pd
import pytest
import soundfile
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline

from skwind import EventClassifier, WindDenoiser, make_detector
from skwind._audio import fingerprint
from skwind._audio.files import AudioReader
from skwind.batch import (
    denoise_files,
    detect_files,
    drop_recordings,
    evaluate_detections,
    list_runs,
)
from skwind.report import count_activity, write_clips
from skwind.survey import make_captures

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
NIGHT, LATER = "20240301_210000.wav", "20240401_210000.wav"


@pytest.mark.parametrize("second", [NIGHT, LATER])
def test_a_second_card_at_the_same_mount_point_is_added(project, second):
    first = project.add(NIGHT, 1)
    project.detect()
    project.review().reject(0)
    first.unlink()
    project.add(second, 2, [2, 7])
    assert list(project.detect()["file"]) == [second]
    assert (project.totals(), project.totals("seconds")) == ({"call": 4}, {"call": 20})
    assert list(project.review().events(second)["verdict"]) == ["", ""]


def test_a_replaced_file_shows_its_own_sound_and_takes_its_table_along(project):
    path = project.add("REC1.wav", 1)
    project.detect(formats="audacity")
    (project.out / "REC1.labels.txt").write_text("2\t2.5\tmine\n")
    project.add("REC1.wav", 2, [7])
    with pytest.raises(FileNotFoundError, match="now holds other sound"):
        project.review().locate("REC1.wav")
    with pytest.warns(UserWarning, match=r"now hold other sound.*REC1 \(earlier 1\).wav"):
        project.detect(formats="audacity")
    assert (project.out / "REC1 (earlier 1).labels.txt").read_text() == "2\t2.5\tmine\n"
    assert (project.out / "REC1.labels.txt").read_text().startswith("7.0")
    project.add("REC1.wav", 1)  # The first card is put back.
    assert project.review().locate("REC1 (earlier 1).wav") == path


def test_a_copy_that_was_cut_short_gives_way_to_the_whole(project):
    project.write(NIGHT, project.sound(1)[: 4 * project.rate])
    project.detect()
    project.add(NIGHT, 1)
    project.detect()
    assert (project.totals(), project.totals("seconds")) == ({"call": 3}, {"call": 10})


def test_cards_in_turn_give_the_tables_of_all_at_once(project):
    for seed, site in enumerate(["north", "south"]):
        project.detect(project.add(f"{site}/{NIGHT}", seed).parent, formats="raven")
    in_turn = project.out.rename(project.folder / "in turn")
    project.detect(formats="raven")
    tables = [path.relative_to(in_turn) for path in in_turn.rglob("[!.]*.*")]
    assert len(tables) == 4
    for table in tables:
        assert (in_turn / table).read_bytes() == (project.out / table).read_bytes()


@pytest.mark.parametrize("name", [f"ridge_{NIGHT}", f"site/{NIGHT}", "no time.wav"])
def test_a_renamed_file_keeps_its_verdicts_its_time_and_its_analysis(project, name):
    path = project.add(NIGHT, 1, [1, 3, 5, 7, 9])
    project.detect()
    project.review().reject([0, 1])
    before = project.review().select(verdict="all", order="random")
    (project.cards / "site").mkdir()
    path.rename(project.cards / name)
    assert project.detect()["reused"].all()
    after = project.review().select(verdict="all", order="random")
    pd.testing.assert_frame_equal(after, before.assign(file=name), check_dtype=False)


@pytest.mark.parametrize("move", [shutil.move, shutil.copytree])
def test_a_survey_that_moves_keeps_its_names(project, move):
    project.add(f"north/{NIGHT}", 1)
    lost = project.add(f"north/{LATER}", 2)
    project.detect()
    lost.unlink()
    disk = move(project.cards, project.folder / "disk" / "season")
    assert project.detect(disk)["reused"].all()
    assert project.totals(by="recorder") == {"north": 6}
    assert project.review().locate(f"north/{NIGHT}").is_relative_to(disk)


@pytest.mark.parametrize(("suffix", "subtype"), [("wav", None), ("flac", None), ("wav", "PCM_24")])
def test_copies_count_once(project, suffix, subtype):
    project.add(f"ridge/2024-03-10/{NIGHT}", 1)
    copy = f"ridge/2024-04-10/20240301_210000 (1).{suffix}"
    project.write(copy, project.sound(1), subtype).with_suffix(".txt").write_text("2\t2.5\n")
    with pytest.warns(UserWarning, match="counted once"):
        files = project.detect(formats="raven")
    assert list(files["copy_of"]) == ["", f"ridge/2024-03-10/{NIGHT}"]
    assert (project.totals(), project.totals("seconds")) == ({"call": 3}, {"call": 10})
    assert (
        len(pd.read_csv(project.out / "detections.csv")) == len(project.review().events(copy)) == 3
    )
    scores = evaluate_detections(project.out, project.cards, unlabelled="empty")
    assert (scores["recordings"], scores["found"], scores["false_alarms"]) == (1, 1, 2)
    recorders = pd.DataFrame({"recorder": ["ridge", "hut"], "x": [0, 50], "y": [0, 0]})
    assert len(make_captures(project.out, recorders, max_distance=None)) == 3


def test_silent_files_are_not_copies_of_each_other(project):
    for name in (NIGHT, LATER):
        project.write(name, np.zeros(project.rate))
    assert list(project.detect()["copy_of"]) == ["", ""]


def test_a_long_file_is_fingerprinted_from_a_small_part(project, monkeypatch):
    monkeypatch.setattr(fingerprint, "_MAX_WHOLE", 2**16)
    paths = [
        project.add(name, seed, seconds=600)
        for name, seed in [("a.wav", 1), ("a.flac", 1), ("b.wav", 2)]
    ]
    counts, read = [], AudioReader._read
    monkeypatch.setattr(AudioReader, "_read", lambda *a: counts.append(a[3]) or read(*a))
    one, converted, other = map(fingerprint.fingerprint_of, paths)
    assert one == converted != other
    assert sum(counts) == 3 * 2**18


@pytest.mark.parametrize("kind", ["clips", "moved clips", "clips of 0.2", "denoised"])
def test_own_output_is_not_more_survey_audio(project, kind):
    project.add(NIGHT, 1)
    project.detect()
    folder = project.cards / "more"
    if kind == "denoised":
        denoise_files(WindDenoiser(), project.cards, folder)
    else:
        paths = [folder / clip for clip in write_clips(project.out, folder)["clip"]]
        if kind == "moved clips":
            paths[0].rename(project.cards / "best.wav")
        if kind == "clips of 0.2":
            soundfile.write(paths[0], *soundfile.read(paths[0]))
    with pytest.warns(UserWarning, match="not counted as survey audio"):
        assert list(project.detect()["file"]) == [NIGHT]
    assert project.totals() == {"call": 3}
    with pytest.raises(ValueError, match="choose another output folder"):
        project.detect(folder)
    project.out = project.folder / "their own"
    assert project.detect(folder)["events"].sum() >= 2


def test_a_run_that_fails_loses_no_earlier_results(project):
    project.add(NIGHT, 1)
    project.detect()
    assert list(project.detect(channel=1)["status"]) == ["failed"]
    assert project.totals() == {"call": 3}


def test_each_label_has_the_effort_of_the_recordings_that_were_searched_for_it(project):
    for seed, name in enumerate([NIGHT, LATER]):
        project.write(name, project.sound(seed) + project.sound(9, [3], pitch=1400))
    project.detect(label="owl")
    project.review().accept(0)
    project.detect(project.cards / NIGHT, band=(1250, 1500), label="frog")
    project.review().draw(LATER, 3, 3.5, label="frog")
    project.review().accept(2, "weka")
    with pytest.warns(UserWarning, match="not searched for it"):
        nights = count_activity(project.out, by="night").fillna({"rate": -1})
    assert nights[["label", "events", "seconds", "rate"]].to_numpy().tolist() == [
        ["frog", 1, 10, 360],
        ["frog", 1, 0, -1],
        ["owl", 2, 10, 720],
        ["owl", 3, 10, 1080],
        ["weka", 1, 0, -1],
    ]
    assert list(pd.read_csv(project.out / "files.csv")["searched"]) == ["owl | frog", "owl"]


def test_runs_are_listed_and_recordings_dropped(project, skwind):
    for seed, name in enumerate([f"a [1]/{NIGHT}", f"b/{NIGHT}", f"b/{LATER}"]):
        project.add(name, seed)
    project.detect(project.cards / "a [1]", label="owl", timezone="+13:00")
    project.detect(project.cards / "b", label="owl", max_gap=0.25, timezone="+13:00")
    runs = list_runs(project.out)
    assert runs[["labels", "recordings", "current"]].to_numpy().tolist() == [
        ["owl", 1, 1],
        ["owl", 2, 2],
    ]
    assert "max_gap=0.25" in skwind("runs", project.out).split("Run 2")[1]

    project.review().reject(0)
    assert "nothing was dropped" in skwind("drop", project.out, "b", "c", status=2)
    assert "has no run 7" in skwind("drop", project.out, "--run", 7, status=2)
    assert drop_recordings(project.out, "*/202404*") == [f"b/{LATER}"]
    assert "Dropped 1 file" in skwind("drop", project.out, "--run", 1)
    assert project.totals(by="recorder") == {"b": 3}
    assert len(pd.read_csv(project.out / "detections.earlier-1.csv")) == 9
    project.detect(label="owl")
    assert project.totals(by="recorder") == {"a [1]": 2, "b": 6}


@pytest.mark.parametrize(
    ("second", "rejected", "calls"),
    [
        ("a/20240301_210010.wav", [], 3),
        ("a/20240301_210010.wav", [1], 3),
        ("a/20240301_210010.wav", [1, 2], 2),
        ("a/20240301_210015.wav", [], 4),
        ("b/20240301_210010.wav", [], 4),
    ],
)
def test_a_call_across_consecutive_files_counts_once(project, second, rejected, calls):
    first, rest = np.split(project.sound(1, [3, 9.4, 15], seconds=20, length=1.2), 2)
    project.write(f"a/{NIGHT}", first)
    project.write(second, rest)
    assert project.detect()["events"].sum() == 4
    if rejected:
        project.review().reject(rejected)
    assert project.totals() == {"call": calls}


def test_an_unset_clock_is_no_night_until_an_offset_corrects_it(project):
    for seed, name in enumerate([NIGHT, "S1_19700101_000312.wav", "S2_20000101_000312.wav"]):
        project.add(name, seed)
    assert list(project.detect()["note"].str.contains("not set")) == [False, True, True]
    with pytest.warns(UserWarning, match="not to have been set for 2 recordings"):
        assert list(count_activity(project.out)["night"]) == ["", "1999-12-31", "2024-03-01"]
    files = project.detect(clock_offset={"S1": 1709326608})
    assert (files["start_time"][1], files["note"][1]) == ("2024-03-01T21:00:00", "")


def test_an_offset_takes_any_name_that_the_report_gives(project):
    names = [NIGHT, f"S4A01_{NIGHT}", f"S4A02_{NIGHT}", f"bush/east/20240301/{NIGHT}"]
    for seed, name in enumerate(names):
        project.add(name, seed)
    project.detect()
    offsets = {name: 60 * k for k, name in enumerate(project.review().files()["recorder"], 1)}
    times = project.detect(clock_offset=offsets)["start_time"]
    assert [time[11:16] for time in times] == ["21:01", "21:02", "21:03", "21:04"]


@pytest.mark.parametrize("rate", [2000, 3000, 24000])
def test_clipped_sound_is_no_effort_at_any_analysis_rate(project, rate):
    samples = np.random.default_rng(0).normal(0, 0.005, 20 * 24000)
    samples[5 * 24000 : 12 * 24000] += 3 * np.sin(np.arange(7 * 24000) * 2 * np.pi * 90 / 24000)
    soundfile.write(path := project.folder / "20240301_215948.wav", samples.clip(-1, 1), 24000)
    detect_files(make_detector((400, 700), sample_rate=rate).fit([np.zeros(99)]), path, project.out)
    assert count_activity(project.out)["seconds"].sum() == pytest.approx(13, abs=0.2)


def test_a_model_of_two_species_gives_each_the_noise_of_its_own_band(project):
    def both(seed):
        frogs = project.sound(seed + 50, [3.5, 6.5, 9], pitch=1400)
        return np.convolve(project.sound(seed) + frogs, [0.5, 0.5], "same") / 2**15

    calls = pd.DataFrame({"start": [2, 5, 8, 3.5, 6.5, 9], "label": ["owl"] * 3 + ["frog"] * 3})
    detector = make_detector([(625, 875), (1250, 1500)], sample_rate=project.rate)
    model = make_pipeline(detector[0], EventClassifier(detector[1:], LogisticRegression()))
    model.fit([both(1), both(2)], [calls.assign(end=calls["start"] + 0.5)] * 2)
    detect_files(model, project.write(NIGHT, both(3)), project.out)
    table = count_activity(project.out).set_index("label")
    assert table["events"].to_dict() == {"frog": 3, "owl": 3}
    assert (table["audible"] > 0.9).all()
    # The filter's gain is the cosine of half the angular frequency.
    gains = 20 * np.log10(np.cos(np.pi * np.array([1375, 750]) / project.rate))
    assert np.diff(table["noise_db"]) == pytest.approx(np.diff(gains), abs=1)
