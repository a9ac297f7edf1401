"""skwind detect, on folders as they come off the cards."""

import json
import os
import sqlite3
import subprocess
import sys
from contextlib import closing

import crowsetta
import numpy as np
import pandas as pd
import pytest
import soundfile
import soxr

from skwind import WindDenoiser, make_detector
from skwind.batch import detect_files, drop_recordings
from skwind.batch._store.database import STORE_FILE, Store
from skwind.datasets import make_wind
from skwind.io import read_annotations, save_model
from skwind.metrics import event_fbeta

BAND = ("--band", 1500, 2250, "--jobs", 1)
FIRST = "north/20240301_213000"


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out"


@pytest.fixture(scope="module")
def detector():
    return make_detector((1500, 2250)).fit([np.zeros(16000)])


def tables(out):
    return pd.read_csv(out / "detections.csv"), pd.read_csv(out / "files.csv", index_col="file")


def test_a_survey_gives_the_events_of_the_python_pipeline(skwind, survey, out, calls, detector):
    formats = ("--format", "raven", "--format", "audacity", "--format", "avianz")
    report = skwind("detect", survey, *BAND, "-o", out, *formats, "--label", "whistle")
    events, files = tables(out)
    assert list(events) == ["file", "start", "end", "low", "high", "score", "label", "time"]
    expected = pd.concat(detector.predict(calls[0]))
    np.testing.assert_allclose(events[list(expected)], expected, rtol=1e-5)
    assert event_fbeta(calls[1], [events[events.file == name] for name in files.index]) > 0.9
    assert f"Found {len(events)} events in 8 files (2.7 min of audio)" in report
    assert set(zip(files.status, files.duration, strict=True)) == {("ok", 20)}
    assert files.events.to_dict() == events.file.value_counts().to_dict()

    own = events[events.file == f"{FIRST}.WAV"]
    since = pd.to_datetime(own.time) - pd.Timestamp("2024-03-01 21:30")
    np.testing.assert_allclose(since.dt.total_seconds(), own.start)
    raven = crowsetta.formats.bbox.Raven.from_file(out / f"{FIRST}.Table.1.selections.txt")
    assert [box.onset for box in raven.to_bbox()] == list(own.start)
    audacity = crowsetta.formats.bbox.AudBBox.from_file(out / f"{FIRST}.labels.txt")
    assert [box.offset for box in audacity.to_bbox()] == list(own.end)
    assert list(read_annotations(out / f"{FIRST}.WAV.data").label) == ["whistle"] * len(own)
    assert len(list(out.glob("*/*"))) == 3 * 8


def test_any_format_and_rate_in_one_folder(skwind, tmp_path, out, calls):
    sound = calls[0][0] / abs(calls[0][0]).max() * 0.9
    kinds = [
        ("8k.wav", 8000, "WAV", "PCM_16"),
        ("44k.WAV", 44100, "WAVEX", "PCM_24"),
        ("96k.wav", 96000, "RF64", "PCM_32"),
        ("384k.wav", 384000, "WAV", "PCM_U8"),
        ("48k.flac", 48000, "FLAC", "PCM_16"),
        ("32k.mp3", 32000, "MP3", "MPEG_LAYER_III"),
    ]
    for name, rate, format, subtype in kinds:
        samples = soxr.resample(sound, 16000, rate)
        soundfile.write(tmp_path / name, np.c_[0 * samples, samples], rate, subtype, format=format)
    skwind("detect", tmp_path, *BAND, "--channel", 1, "-o", out)
    events, files = tables(out)
    assert files.sample_rate.to_dict() == {kind[0]: kind[1] for kind in kinds}
    for name in files.index:
        assert event_fbeta(calls[1][:1], [events[events.file == name]]) == 1, name


def test_bad_files_are_named_and_the_rest_is_done(skwind, survey, out):
    whole = (survey / f"{FIRST}.WAV").read_bytes()
    start = whole.index(b"data") + 8
    (survey / "power cut.wav").write_bytes(whole[: start - 4] + bytes(4) + whole[start:])
    (survey / "empty.wav").touch()
    (survey / "header.wav").write_bytes(whole[:start])
    (survey / "zeros.wav").write_bytes(bytes(100_000))
    soundfile.write(survey / "slow.wav", make_wind(5, 2000, random_state=0), 2000)
    (survey / "._empty.wav").touch()
    (survey / "CONFIG.TXT").write_text("Device ID : 1")
    report = skwind("detect", survey, *BAND, "-o", out, status=1)
    files = tables(out)[1]
    causes = {"empty": "0 bytes", "header": "no audio", "zeros": "no header", "slow": "2000 Hz"}
    assert set(files.index[files.status == "failed"]) == {f"{name}.wav" for name in causes}
    for name, cause in causes.items():
        assert cause in files.note[f"{name}.wav"]
        assert f"failed: {name}.wav: " in report
    assert files.status["power cut.wav"] == "repaired"
    assert files.events["power cut.wav"] == files.events[f"{FIRST}.WAV"] > 0
    assert "says 0.00 s but the file holds 20.00 s" in report
    assert "4 files failed" in report
    assert len(files) == 13


def test_windier_files_say_so(detector, tmp_path, out):
    for name, strength in [("calm", 0.0), ("breeze", 0.3), ("gale", 3.0)]:
        wind = make_wind(30, strength=strength, random_state=0)
        soundfile.write(tmp_path / f"{name}.wav", wind + 0.01, 16000, "FLOAT")
    soundfile.write(tmp_path / "silent.wav", np.zeros(16000), 16000)
    files = detect_files(detector, tmp_path, out).set_index("file")
    # The calm file is white noise at -80 dB, and 250 to 500 Hz holds a 32nd of its power.
    assert files.wind_db["calm.wav"] == pytest.approx(-80 - 10 * np.log10(32), abs=0.5)
    assert files.wind_db["gale.wav"] - files.wind_db["breeze.wav"] == pytest.approx(20, abs=1)
    assert files.gust_db["gale.wav"] > files.gust_db["calm.wav"] + 5
    assert np.isnan(files.wind_db["silent.wav"])


def test_only_what_changed_is_done_again(survey, out, detector):
    def run(model=detector, **options):
        files = detect_files(model, survey, out, **options)
        return list(files.file[~files.reused])

    assert len(run(formats="raven")) == 8
    before = (out / "detections.csv").read_bytes()
    assert run(formats="audacity") == []
    assert (out / "detections.csv").read_bytes() == before
    assert len(read_annotations(out / f"{FIRST}.labels.txt")) > 0

    # The same size and modification time, but no calls.
    old = (path := survey / f"{FIRST}.WAV").stat()
    soundfile.write(path, make_wind(20, strength=0, random_state=0), 16000, "FLOAT")
    os.utime(path, ns=(old.st_atime_ns, old.st_mtime_ns))
    (survey / "north" / "20240302_213000.WAV").unlink()
    assert run(formats="raven") == [f"{FIRST}.WAV"]
    found = set(tables(out)[0].file)
    assert (len(found), f"{FIRST}.WAV" in found) == (8, False)
    drop_recordings(out, [f"{FIRST} (earlier 1).WAV", "north/20240302_213000.WAV"])
    assert tables(out)[0].file.nunique() == 6
    assert read_annotations(out / f"{FIRST}.Table.1.selections.txt").empty
    assert not (out / f"{FIRST}.labels.txt").exists()

    assert len(run(make_detector((1500, 2250), penalty=1e6).fit([np.zeros(99)]))) == 7
    assert tables(out)[0].empty
    assert list(out.glob("*/*")) == []


def test_a_users_own_and_reviewed_tables_are_never_lost(skwind, survey):
    arguments = ("detect", survey, *BAND, "-o", survey, "--format", "raven")
    own = survey / f"{FIRST}.Table.1.selections.txt"
    reviewed = survey / "north" / "20240302_213000.Table.1.selections.txt"
    own.write_text("mine")
    assert skwind(*arguments).count("was left as it is") == 1
    reviewed.write_text("checked")
    assert skwind(*arguments).count("was left as it is") == 1
    (survey / "detections.csv").write_text("sorted")
    report = skwind(*arguments, "--label", "kiwi")
    assert report.count("was left as it is") == 2
    assert (own.read_text(), reviewed.read_text()) == ("mine", "checked")
    assert (survey / "detections.kept-1.csv").read_text() == "sorted"
    assert "kept as detections.kept-1.csv" in report


@pytest.mark.skipif(sys.platform != "linux", reason="other systems refuse such names")
def test_odd_names_stay_text(skwind, survey, tmp_path, out):
    (card := tmp_path / "card").mkdir()
    names = ["=1+1.wav", 'a,\t"b"\nc.wav', os.fsdecode(b"caf\xe9.wav")]
    for name, path in zip(names, survey.glob("north/*"), strict=False):
        (card / name).write_bytes(path.read_bytes())
    skwind("detect", card, *BAND, "-o", out, "--label", "=A1", "--format", "raven")
    assert list(tables(out)[1].index[:2]) == ["'=1+1.wav", names[1]]
    assert set(tables(out)[0].label) == {"'=A1"}
    assert set(read_annotations(out / "detections.csv").file) > set(names[:2])


def test_options_adjust_a_saved_model(skwind, survey, tmp_path, out, detector):
    save_model(detector, model := tmp_path / "model.json")
    skwind("detect", survey, "--model", model, "-o", out, "-j", 1)
    assert len(tables(out)[0]) > 0
    skwind("detect", survey, "--model", model, "-o", out, "-j", 1, "--penalty", 1e6)
    assert tables(out)[0].empty
    report = skwind("detect", survey, "--model", model, "-o", out, "--window", 1, status=2)
    assert "sets its own --window" in report


def test_a_pipeline_may_start_with_a_denoiser(survey, out):
    model = make_detector((1500, 2250))
    model.steps.insert(0, ("denoiser", WindDenoiser(strength=0.5)))
    files = detect_files(model.fit([np.zeros(16000)]), survey / f"{FIRST}.WAV", out)
    assert files.events[0] > 0


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ((), "either --band LOW HIGH or --model"),
        (("--band", 2000, 1000), "the lower first"),
        (("--band", 1500, 9000, "--sample-rate", 16000), "Nyquist"),
        (("--band", 1500, 2250, "--penalty", "nan"), "penalty"),
        (("--band", 1500, 2250, "--jobs", 0), "--jobs 0 has no meaning"),
        (("--model", __file__), "not valid JSON"),
        (("--band", 1500, 2250, "gone.wav"), "does not exist"),
    ],
)
def test_a_wrong_call_says_why_and_keeps_earlier_results(skwind, survey, out, arguments, cause):
    skwind("detect", survey / "north", *BAND, "-o", out)
    assert cause in skwind("detect", survey, *arguments, "-o", out, status=2)
    assert len(tables(out)[1]) == 4


def test_the_state_is_guarded(skwind, survey, out):
    arguments = ("detect", survey, *BAND, "-o", out)
    out.mkdir()
    with Store(out).locked_for_run():
        assert "another run is writing" in skwind(*arguments, status=2)
    with closing(sqlite3.connect(out / STORE_FILE)) as database:
        database.execute("PRAGMA user_version = 3")
    assert "newer skwind" in skwind(*arguments, status=2)
    (out / STORE_FILE).write_text("damaged" * 100)
    assert "kept as store.damaged-1.sqlite" in skwind(*arguments)


def test_help_imports_nothing_heavy():
    code = (
        "import sys; from skwind._cli import main; main(['--help'], standalone_mode=False);"
        "sys.exit(bool({'numpy', 'pandas', 'sklearn'} & set(sys.modules)))"
    )
    assert "detect" in subprocess.check_output([sys.executable, "-c", code], text=True)


def seconds(events):
    """Which tenths of a second of a minute the events cover."""
    middles = np.arange(600) / 10 + 0.05
    return np.any([(start < middles) & (middles < end) for start, end in events], axis=0)


def test_the_kiwi_duet_whole_and_by_syllable(skwind, field, out):
    duet = field / "recordings" / "kiwi_duet.wav"
    skwind("detect", duet, "--band", 1500, 2500, "--max-duration", 40, "-o", out)
    assert seconds(tables(out)[0][["start", "end"]].to_numpy())[20:570].mean() > 0.8
    skwind("detect", duet, "--band", 1500, 2250, "--max-duration", 1, "-o", out)
    male = tables(out)[0].query("end < 32.5")
    assert 27 <= len(male) <= 33  # He calls about once a second, from 2 to 32 s.
    assert male.start.diff().max() < 1.6


def test_the_kiwi_recogniser_agrees_with_avianz(skwind, field, out):
    duet, model = field / "recordings/kiwi_duet.wav", field / "recognisers/brown_kiwi_chp.txt"
    report = skwind("detect", duet, "--model", model, "-o", out, "--format", "avianz")
    assert "neural network is ignored" in report
    theirs = {"Male": [(2, 58.5)], "Female": [(3, 6), (14.5, 28), (34.5, 57)]}
    for label, events in tables(out)[0].groupby("label"):
        a, b = seconds(events[["start", "end"]].to_numpy()), seconds(theirs.pop(label))
        assert (a & b).sum() / (a | b).sum() >= 0.8
    assert not theirs
    first = json.loads((out / "kiwi_duet.wav.data").read_text())[1][4][0]
    assert (first["species"], first["calltype"]) == ("Kiwi (Nth Is Brown)", "Male")


def test_clipping_is_not_called_silence(skwind, calls, tmp_path, out):
    sound = calls[0][0].copy()
    time = np.arange(len(sound)) / 16000
    sound[time > time[-1] - 4] += 5 * np.sin(2 * np.pi * 20 * time[time > time[-1] - 4])
    soundfile.write(path := tmp_path / "gale.wav", sound.clip(-1, 1), 16000)
    said = skwind("detect", path, *BAND, "-o", out)
    assert "clipped" in said
    assert "silence" not in said
    row = pd.read_csv(out / "files.csv").iloc[0]
    assert row.duration == pytest.approx(len(sound) / 16000)  # It is no unwritten tail.
    assert row.usable == pytest.approx(row.duration - 4, abs=0.2)


def test_a_dead_channel_is_not_reported_as_a_quiet_night(skwind, calls, tmp_path, out):
    sound = calls[0][0]
    soundfile.write(path := tmp_path / "night.wav", np.c_[0 * sound, sound], 16000, "FLOAT")
    assert "digital silence" in skwind("detect", path, *BAND, "-o", out)
    assert pd.read_csv(out / "files.csv").status[0] == "ok"
    assert "silence" not in skwind("detect", path, *BAND, "--channel", 1, "-o", out)
