"""However a survey is run, and whatever dies on the way, it gives the same tables."""

import os
import signal
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from functools import partial

import distributed
import psutil
import pytest

OPTIONS = ("--band", "1500", "2250", "--format", "raven")
posix = pytest.mark.skipif(os.name != "posix", reason="needs signals and named pipes")


def contents(out):
    files = [path for path in out.rglob("*") if path.is_file() and "state" not in path.name]
    return {path.relative_to(out): path.read_bytes() for path in files}


@pytest.fixture
def serial(skwind, survey, tmp_path):
    skwind("detect", survey, *OPTIONS, "-o", tmp_path / "serial", "--jobs", 1)
    tables = contents(tmp_path / "serial")
    assert len(tables) == 10
    return tables


@contextmanager
def started(*arguments):
    command = [sys.executable, "-m", "skwind", "detect", *OPTIONS, *map(str, arguments)]
    # Tests that run in the background would pass on their deafness to Ctrl-C.
    listen = partial(signal.signal, signal.SIGINT, signal.SIG_DFL)
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, preexec_fn=listen) as process:
        try:
            yield process
        finally:
            process.kill()


def wait_until(condition):
    deadline = time.monotonic() + 180
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def has_ended(process):
    with suppress(psutil.NoSuchProcess):
        return process.status() == psutil.STATUS_ZOMBIE
    return True


def test_two_jobs(skwind, survey, serial, tmp_path):
    skwind("detect", survey, *OPTIONS, "-o", tmp_path / "out", "--jobs", 2)
    assert contents(tmp_path / "out") == serial


@posix
@pytest.mark.parametrize(("stop", "jobs"), [("SIGKILL", 2), ("SIGINT", 1)])
def test_a_killed_run_resumes(skwind, survey, serial, tmp_path, stop, jobs):
    # A named pipe in the place of the last table holds the run there until it is killed.
    out = tmp_path / "out"
    pipe = out / "Ōkārito [2]" / "20240304_213000.Table.1.selections.txt"
    pipe.parent.mkdir(parents=True)
    os.mkfifo(pipe)
    with started(survey, "-o", out, "--jobs", jobs) as run:
        wait_until(lambda: len(list(out.glob("*/*.txt"))) > 3)
        workers = psutil.Process(run.pid).children()
        run.send_signal(getattr(signal, stop))
        assert run.wait(60) == {"SIGKILL": -9, "SIGINT": 130}[stop]
        wait_until(lambda: all(map(has_ended, workers)))
    assert not (out / "detections.csv").exists()
    pipe.unlink()
    (out / "north" / ".skwind-0123.part").write_text("half a table")
    assert "Reused the results of" in skwind("detect", survey, *OPTIONS, "-o", out, "--jobs", 1)
    assert contents(out) == serial


@posix
def test_a_dask_cluster_that_loses_a_worker(survey, serial, tmp_path):
    out = tmp_path / "out"
    with (
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            local_directory=tmp_path,
        ) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        # The frozen worker is handed files, so the run cannot end before that worker is killed.
        victim = min(client.run(os.getpid).values())
        os.kill(victim, signal.SIGSTOP)
        with started(survey, "-o", out, "--scheduler", cluster.scheduler_address) as run:
            try:
                wait_until(lambda: any(out.glob("*/*.txt")) or run.poll() is not None)
                assert not (out / "detections.csv").exists()
            finally:
                os.kill(victim, signal.SIGKILL)
            assert run.wait(180) == 0, run.stderr.read()
    assert contents(out) == serial


def test_a_scheduler_needs_dask(skwind, survey, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    arguments = ("-o", tmp_path / "out", "--scheduler", "unused")
    assert "dask extra" in skwind("detect", survey, *OPTIONS, *arguments, status=2)


@pytest.mark.parametrize("command", [("detect", "--band", 1500, 2250), ("denoise",)])
def test_ctrl_c_has_a_status_of_its_own(skwind, survey, tmp_path, monkeypatch, command):
    def interrupt(*arguments):
        raise KeyboardInterrupt

    monkeypatch.setattr("skwind.batch._run.workers.dispatch.attempt", interrupt)
    assert "Stopped" in skwind(*command, survey, "-j", 1, "-o", tmp_path / "out", status=130)
