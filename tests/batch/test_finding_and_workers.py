"""The parts that every command over folders shares."""

import os
import subprocess
import sys
import time

import numpy as np
import pytest
import soundfile

from skwind._runtime.threads import ONE_THREAD
from skwind.batch._find.audio_files import find_recordings
from skwind.batch._run.workers import dispatch
from skwind.batch._run.workers.dispatch import Failure, run_each
from skwind.batch._run.workers.progress import Progress


def touch(root, *names):
    for name in names:
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).touch()


def names(*arguments, **options):
    return [recording.name for recording in find_recordings(*arguments, **options)]


def test_what_a_card_holds_besides_recordings_is_passed_over(tmp_path):
    touch(tmp_path, "a/1.WAV", "b/1.wav", "Kōwhai [2]/x y.flac", "a/CONFIG.TXT", "a/._1.WAV")
    touch(tmp_path, ".Trashes/1.wav", "$RECYCLE.BIN/1.wav", "out/a/1.wav")
    expected = ["Kōwhai [2]/x y.flac", "a/1.WAV", "b/1.wav"]
    assert names(tmp_path, output=tmp_path / "out") == expected
    with pytest.warns(UserWarning, match="out were passed over"):
        assert names(tmp_path.glob("[Kabo]*"), output=tmp_path / "out") == expected
    assert names((tmp_path / "a").iterdir()) == ["1.WAV"]
    assert names(tmp_path / "a", output=tmp_path / "a") == ["1.WAV"]


def test_equal_names_do_not_collide(tmp_path):
    touch(tmp_path, "a/1.wav", "a/1.flac", "a/2.wav", "b/2.wav")
    found = find_recordings([tmp_path / "a", tmp_path / "b" / "2.wav", tmp_path / "a" / "2.wav"])
    assert [recording.stem for recording in found] == ["a/1.flac", "a/1.wav", "a/2", "b/2"]


@pytest.mark.skipif(sys.platform == "win32", reason="links need privileges")
def test_links_are_followed_but_not_in_circles(tmp_path):
    touch(tmp_path, "survey/1.wav", "disk/2.wav")
    (tmp_path / "survey" / "more").symlink_to(tmp_path / "disk")
    (tmp_path / "disk" / "back").symlink_to(tmp_path / "survey")
    assert names(tmp_path / "survey") == ["1.wav", "more/2.wav"]


def test_finding_nothing_is_an_error(tmp_path):
    with pytest.raises(ValueError, match="no recordings in"):
        find_recordings(tmp_path)
    with pytest.raises(FileNotFoundError, match="gone: no such file or folder"):
        find_recordings(tmp_path / "gone")


def test_errors_and_dead_workers_do_not_end_the_run(tmp_path):
    def work(item):
        if item == 3 or (item == 5 and not (tmp_path / "died").exists()):
            (tmp_path / "died").touch() if item == 5 else None
            os._exit(1)
        return 12 // item

    outcomes = list(run_each(work, range(7), n_jobs=2))
    results = dict(outcomes)
    assert len(outcomes) == 7
    assert [results[item] for item in (1, 2, 4, 5, 6)] == [12, 6, 3, 2, 2]
    assert all(isinstance(results[item], Failure) for item in (0, 3))
    assert "ZeroDivisionError" in results[0]
    assert "worker died" in results[3]


COPIES = """
import os, signal, threading
from skwind.batch._run.workers.processes import can_fork
from skwind.batch._run.workers.dispatch import Failure, run_each

known = {}
def work(item):
    if item == 3:
        os.kill(os.getpid(), signal.SIGSEGV)
    return known["rehearsed in"], os.getpid()

def warm_up():
    known["rehearsed in"] = os.getpid()

assert can_fork()
results = dict(run_each(work, range(40), n_jobs=2, warm_up=warm_up))
assert isinstance(results.pop(3), Failure) and len(results) == 39
assert {parent for parent, _ in results.values()} == {os.getpid()}
assert os.getpid() not in {worker for _, worker in results.values()}

# Workers that are left waiting do not keep the program from ending.
unfinished = run_each(work, range(4, 40), n_jobs=2)
next(unfinished)
threading.Thread(target=threading.Event().wait, daemon=True).start()
assert not can_fork()
"""


@pytest.mark.skipif(sys.platform != "linux", reason="workers are copies only on Linux")
def test_workers_are_copies_of_a_process_that_has_one_thread():
    command = [sys.executable, "-c", COPIES]
    subprocess.run(command, env=os.environ | ONE_THREAD, check=True, timeout=120)


def test_workers_that_start_slowly_are_started_only_for_long_work(monkeypatch):
    monkeypatch.setattr(dispatch, "can_fork", lambda: False)
    monkeypatch.setattr(dispatch.joblib, "effective_n_jobs", lambda n_jobs: 2)

    def work(item):
        time.sleep(0.01)
        return os.getpid()

    assert set(dict(run_each(work, range(4), n_jobs=-1)).values()) == {os.getpid()}

    monkeypatch.setattr(dispatch, "_MIN_SECONDS_FOR_WORKERS", 0.025)
    done_by = dict(run_each(work, range(4), n_jobs=-1))
    assert [done_by[item] == os.getpid() for item in range(4)] == [True, False, False, False]


def test_compiling_is_announced_once_and_only_when_it_happens(tmp_path):
    code = """
import numpy
from skwind._cli._process import prepare_process
from skwind._bands.window_sums import sum_squares
prepare_process(has_workers=False)
for kind in ("float32", "float64"):
    sum_squares(numpy.ones((1, 4), kind), 4, 2, 0)
"""
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    for announcements in (1, 0):
        done = subprocess.run(
            [sys.executable, "-c", code], env=environment, check=True, capture_output=True
        )
        assert done.stderr.count(b"Compiling") == announcements


@pytest.mark.parametrize("terminal", [False, True])
def test_progress_counts_hours_of_audio(tmp_path, capsys, monkeypatch, terminal):
    soundfile.write(tmp_path / "a.wav", np.zeros(900 * 100), 100)
    soundfile.write(tmp_path / "b.flac", np.zeros(900 * 200), 200)
    touch(tmp_path, "empty.wav")
    monkeypatch.setattr(sys.stderr, "isatty", lambda: terminal)
    with Progress(recordings := find_recordings(tmp_path)) as progress:
        for recording in recordings:
            progress.advance(recording)
    report = capsys.readouterr().err
    assert "0.500/0.500 h of audio" in report
    assert "3/3 files" in report
    assert ("\r" in report) == terminal
