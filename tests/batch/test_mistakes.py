"""Natural mistakes, reruns, and the ways of Windows."""

import json
import os
import shutil
import sqlite3
import subprocess
import sys
import tracemalloc
import zipfile
from pathlib import Path, PureWindowsPath

import crowsetta
import numpy as np
import pandas as pd
import pytest
import soundfile

from skwind import WindDenoiser, make_detector
from skwind._audio.files import AudioReader
from skwind.batch import detect_files, evaluate_detections
from skwind.batch._run.sample_rates import rate_for_band
from skwind.batch._store.legacy import read_only
from skwind.datasets import make_survey, make_wind
from skwind.io import read_annotations, save_model

BAND = ("--band", 1500, 2250, "--jobs", 1)


def detector(band=(1500, 2250), **settings):
    return make_detector(band, **settings).fit([np.zeros(16000)])


def test_a_band_that_looks_like_kilohertz_is_told_of(skwind, survey, tmp_path):
    one = next(survey.glob("north/*"))
    assert "--band (6, 9)" in skwind("detect", one, "--band", 6, 9, "-o", tmp_path / "a")
    assert "give 1500 and 2250" in skwind("denoise", one, "--keep", 1.5, 2.25, "-o", tmp_path / "b")
    assert "only once" in skwind(
        "denoise", one, *["--keep", 1, 2], "--keep", 3, 4, "-o", "c", status=2
    )
    with pytest.warns(UserWarning, match="If you meant kHz"):
        WindDenoiser(keep=(1.5, 2.25)).fit([one])


def test_infrasound_is_still_found(skwind, tmp_path):
    X, y = make_survey(1, 30, snr=(20, 25), random_state=0)
    soundfile.write(tmp_path / "slow.wav", X[0], 160, "FLOAT")
    options = "--band", 15, 22.5, "--window", 10, "--max-duration", 200, "-o", tmp_path / "out"
    assert "DC offset" not in skwind("detect", tmp_path / "slow.wav", *options)
    found = pd.read_csv(tmp_path / "out" / "detections.csv")
    assert list(found.start / 100) == pytest.approx(list(y[0].start), abs=0.3)


def test_a_band_that_leaves_no_floor_is_told_of_in_the_commands_words(skwind, survey, tmp_path):
    report = skwind("detect", survey, "--band", 300, 7000, "-o", tmp_path / "out", "-j", 1)
    assert "only 4 of 32 bands" in report
    assert "raise --sample-rate" in report
    report = skwind("detect", survey, "--band", 1, 7900, "-o", tmp_path / "out", status=2)
    assert "_" not in report
    report = skwind("detect", survey, *BAND, "--channel", 1, "-o", tmp_path / "out", status=1)
    assert "--channel 1 does not exist" in report
    assert "None" not in report


def test_several_bands_are_all_run_on_one_reading(skwind, tmp_path, monkeypatch):
    X, y = make_survey(1, 150, call=["whistle", "trill"], snr=(15, 25), random_state=0)
    soundfile.write(night := tmp_path / "night.wav", X[0], 16000, "FLOAT")
    readings, blocks = [], AudioReader.blocks
    monkeypatch.setattr(
        AudioReader, "blocks", lambda *a, **k: readings.append(1) or blocks(*a, **k)
    )
    skwind("detect", night, *BAND, "--band", 3000, 4000, "-o", tmp_path / "out")
    assert len(readings) == 1
    found = pd.read_csv(tmp_path / "out" / "detections.csv")
    assert list(found.label.map({"1500-2250 Hz": "whistle", "3000-4000 Hz": "trill"})) == list(
        y[0].label
    )

    for name, band in {"kiwi": (1500, 2250), "wren": (3000, 4000)}.items():
        save_model(detector(band, sample_rate=12000), tmp_path / f"{name}.json")
    models = "--model", tmp_path / "kiwi.json", "--model", tmp_path / "wren.json"
    skwind("detect", night, *models, "-o", tmp_path / "two")
    assert set(pd.read_csv(tmp_path / "two" / "detections.csv").label) == {"kiwi", "wren"}
    assert "3 labels for 2" in skwind(
        "detect", night, *models, *["--label", "a"] * 3, "-o", "x", status=2
    )


def test_one_model_that_fails_does_not_hang_the_others(tmp_path):
    soundfile.write(tmp_path / "night.wav", make_wind(400, random_state=0), 16000)
    deaf = detector().set_params(waveletpackettransformer__channel=1)
    files = detect_files([detector(), deaf], tmp_path, tmp_path / "out")
    assert "channel=1 does not exist" in files.note[0]


def test_a_rerun_with_other_settings_keeps_the_earlier_results(skwind, survey, tmp_path):
    out = tmp_path / "out"
    arguments = "detect", survey, *BAND, "-o", out, "--format", "raven"
    skwind(*arguments)
    before = {path.relative_to(out).as_posix(): path.read_bytes() for path in out.rglob("[!.]*.*")}
    assert "kept as detections.earlier-1.csv" in skwind(*arguments, "--penalty", 1e6)
    assert (out / "detections.earlier-1.csv").read_bytes() == before.pop("detections.csv")
    assert (out / "files.earlier-1.csv").read_bytes() == before.pop("files.csv")
    with zipfile.ZipFile(out / "tables.earlier-1.zip") as archive:
        assert {name: archive.read(name) for name in archive.namelist()} == before
    assert "Reused the results of 8 files" in skwind(*arguments)


def test_one_raven_table_for_the_whole_survey(survey, tmp_path):
    detect_files(detector(), survey, tmp_path / "out", formats="raven-survey")
    events = pd.read_csv(tmp_path / "out" / "detections.csv")
    path = tmp_path / "out" / "survey.selections.txt"
    elapsed = 20 * pd.factorize(events.file)[0]
    boxes = crowsetta.formats.bbox.Raven.from_file(path).to_bbox()
    assert [box.onset for box in boxes] == pytest.approx(list(events.start + elapsed))
    back = read_annotations(path)
    assert list(back.start) == pytest.approx(list(events.start))
    assert list(back.file) == [str(survey / name) for name in events.file]


def test_a_result_that_is_open_in_excel_costs_no_work(skwind, survey, tmp_path, monkeypatch):
    arguments = "detect", survey, *BAND, "-o", tmp_path / "out"
    skwind(*arguments)

    def locked(function):
        def refuse(*paths, **options):
            if any(os.fspath(path).endswith("detections.csv") for path in paths):
                raise PermissionError(13, "Permission denied")
            return function(*paths, **options)

        return refuse

    with monkeypatch.context() as patch:
        for name in ("replace", "rename", "unlink"):
            patch.setattr(os, name, locked(getattr(os, name)))
        report = skwind(*arguments, "--penalty", 50, status=2)
    assert "detections.csv: it is open in another program" in report
    assert "Reused the results of 8 files" in skwind(*arguments, "--penalty", 50)


def test_the_state_is_read_on_a_share_and_under_any_name(tmp_path):
    assert read_only(PureWindowsPath(r"\\nas\a b\s")) == "file:////nas/a%20b/s?immutable=1&mode=ro"
    assert read_only(PureWindowsPath(r"C:\s")) == "file:///C%3A/s?immutable=1&mode=ro"
    sqlite3.connect(path := tmp_path / "50% #1?").executescript("PRAGMA user_version = 7").close()
    assert sqlite3.connect(read_only(path), uri=True).execute("PRAGMA user_version").fetchone() == (
        7,
    )


def test_output_in_a_code_page(survey, tmp_path):
    command = [
        sys.executable,
        "-m",
        "skwind",
        "detect",
        survey / "north",
        *BAND,
        "-o",
        tmp_path / "Ō",
    ]
    environment = {**os.environ, "PYTHONIOENCODING": "cp1252"}
    assert b"\\u014c" in subprocess.check_output(list(map(str, command)), env=environment)


@pytest.mark.parametrize("value", [-1, 0, "12,5", None])
@pytest.mark.parametrize("name", ["penalty_", "max_duration_"])
def test_an_edited_model_is_checked_on_loading(skwind, survey, tmp_path, name, value):
    save_model(detector(), path := tmp_path / "model.json")
    document = json.loads(path.read_text())
    document["model"]["parameters"]["steps"][3]["tuple"][1]["fitted"][name] = value
    path.write_text(json.dumps(document))
    assert f"{name}={value!r}" in skwind(
        "detect", survey, "--model", path, "-o", tmp_path, status=2
    )


def test_a_table_takes_memory_in_proportion_to_its_size(tmp_path):
    row = "12/20240302_213005.WAV,{0}.5,{0}.75,1500.0,2250.0,12.{0},call,2024-03-02T21:30:06.{0}\n"
    path = tmp_path / "found.csv"
    path.write_text(
        "file,start,end,low,high,score,label,time\n" + "".join(map(row.format, range(9999)))
    )
    tracemalloc.start()
    read_annotations(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 10 * path.stat().st_size


def test_a_bare_stereo_array_is_one_recording():
    stereo = np.c_[make_wind(1, random_state=0), make_wind(1, random_state=1)]
    with pytest.warns(UserWarning, match="stereo"):
        assert [len(x) for x in WindDenoiser().fit_transform(stereo)] == [16000]


def test_a_result_folder_of_the_first_release_opens_and_is_kept(skwind, tmp_path):
    """Never regenerate the folder: it is what version 0.1.0 wrote for this recording."""
    out = shutil.copytree(Path(__file__).parent / "results-0.1.0", tmp_path / "out")
    (card := tmp_path / "card").mkdir()
    X, y = make_survey(1, duration=20, snr=(15, 25), random_state=0)
    soundfile.write(card / "20240301_213000.wav", X[0], 16000, "FLOAT")
    y[0].to_csv(card / "20240301_213000.csv", index=False)
    scores = evaluate_detections(out, card)
    assert (scores["f1"], scores["false_alarms_per_hour"]) == (1, 0)

    skwind("detect", card, *BAND, "-o", out)
    assert (out / "detections.earlier-1.csv").read_bytes() == (out / "detections.csv").read_bytes()
    assert (out / "tables.earlier-1.zip").exists()


@pytest.mark.parametrize(
    ("band", "rate"),
    [((350, 850), 8000), ((625, 1000), 16000), ((400, 3000), 16000), ((100, 200), 4000)],
)
def test_a_low_band_gets_a_rate_that_leaves_bands_on_both_sides(band, rate):
    assert rate_for_band(*band) == rate
