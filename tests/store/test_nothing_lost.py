"""Earlier folders, damage, kills and full disks. Never regenerate the folders beside this file."""

import os
import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import pandas as pd
import pytest

from skwind.batch import list_runs
from skwind.batch._store import verdicts
from skwind.batch._store.database import STORE_FILE, Store
from skwind.report import count_activity, write_report

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
posix = pytest.mark.skipif(os.name != "posix", reason="needs signals and resource limits")
HERE = Path(__file__).parent
NIGHT = "20240301_210000.wav"


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.fixture
def old(project):
    """What release 0.2 left after two cards, a review, a ranking and a report."""
    shutil.copytree(HERE / "results-0.2.0", project.out)
    project.add(f"north/{NIGHT}", 1)
    project.add(f"south/{NIGHT}", 2)
    return project


@pytest.fixture
def reviewed(project):
    project.add(NIGHT, 1)
    project.detect()
    project.review().reject(0)
    project.review().accept(1, note="near")
    return project


@pytest.mark.parametrize("has_audio", [True, False])
def test_a_folder_of_the_second_release_opens_whole_and_is_left_as_it_is(old, has_audio):
    if not has_audio:
        shutil.rmtree(old.cards)
    before = contents(old.out)
    expected = pd.read_csv(HERE / "events-0.2.0.csv", index_col=0).fillna({"verdict": ""})
    for is_migrated in (False, True):
        review = old.review()
        pd.testing.assert_frame_equal(review.events(), expected, check_dtype=False)
        assert len(review.verdicts()) == 7  # with a checked stretch, and one on the first card
        assert list(review.select()["learnt"][:2]) == [0.9, 0.4]
        assert (old.out / STORE_FILE).exists() == is_migrated
        write_report(old.out, examples=0)
    assert not list(old.out.glob("*.kept-*"))
    changed = {path.name for path, content in before.items() if path.read_bytes() != content}
    assert changed <= {"activity.csv", "nights.csv"}
    earlier = pd.read_csv(HERE / "results-0.2.0" / "nights.csv").query("label == 'ruru'")
    now = pd.read_csv(old.out / "nights.csv").query("label == 'ruru'").loc[:, :"drawn"]
    assert now.fillna(-1).to_numpy().tolist() == earlier.fillna(-1).to_numpy().tolist()


@pytest.mark.parametrize("change", ["none", "renamed", "converted", "replaced"])
def test_a_run_recognises_the_recordings_of_an_old_folder(old, change):
    north = old.cards / "north" / NIGHT
    if change == "renamed":
        north.rename(north.with_name(f"x{NIGHT}"))
    elif change == "converted":
        north.unlink()
        old.add("north/20240301_210000.flac", 1)
    elif change == "replaced":
        old.add(f"north/{NIGHT}", 9)
    old.add("west/renamed.wav", 3)  # The old release had lost its results, but kept its rejection.
    old.detect(label="morepork")
    counts = {"morepork": 3 + 1 + 2, "weka": 1}
    if change == "replaced":
        counts["ruru"] = 3
    assert old.totals() == counts
    assert len(list_runs(old.out)) == 2


def test_an_old_recording_without_a_review_is_recognised_in_another_format(old):
    before = old.totals("seconds")
    for name in ("review.sqlite", "verdicts.jsonl"):
        (old.out / name).unlink(missing_ok=True)
    (old.cards / "north" / NIGHT).unlink()
    old.add("north/20240301_210000.flac", 1)
    old.detect(label="ruru")
    assert old.totals("seconds")["ruru"] == before["ruru"]


def test_noise_that_an_old_report_measured_needs_no_audio(project):
    shutil.copytree(HERE / "results-0.1.0-reported", project.out)
    earlier = pd.read_csv(project.out / "activity.csv")
    assert earlier["noise_db"].notna().all()
    assert count_activity(project.out).loc[:, :"drawn"].to_dict() == earlier.to_dict()


def test_a_read_only_folder_is_reported_on(old, monkeypatch, skwind):
    connect = sqlite3.connect

    def read_only(path, **options):
        if isinstance(path, Path) and path.parent == old.out:
            return connect(f"{path.as_uri()}?mode=ro", uri=True, **options)
        return connect(path, **options)

    before = contents(old.out)
    monkeypatch.setattr(sqlite3, "connect", read_only)  # Permissions do not bind every user.
    assert "ruru: 4 events" in skwind("report", old.out, "-o", old.folder / "report")
    assert (old.folder / "report" / "report.html").exists()
    with pytest.raises(OSError, match="check that the folder is writable"):
        old.review().accept(2)
    assert contents(old.out) == before


def test_a_migration_that_fails_half_way_leaves_nothing(old, monkeypatch):
    review = old.review()
    with monkeypatch.context() as patch:
        patch.setattr(verdicts, "add_step", lambda *_: sys.exit())
        with pytest.raises(SystemExit):
            review.accept(2)
    assert (old.out / STORE_FILE).stat().st_size == 0
    review.accept(2)
    assert len(old.review().verdicts()) == 8


def test_damage_to_any_page_of_the_store_is_repaired(reviewed):
    expected = write_report(reviewed.out, examples=0)
    whole = (store := reviewed.out / STORE_FILE).read_bytes()
    damaged = [whole[:at] + bytes(4096) + whole[at + 4096 :] for at in range(0, len(whole), 4096)]
    for content in [
        *damaged,
        whole[:4096].ljust(len(whole), b"\0"),
        whole[:9000],
        b"text" * 99,
        b"",
    ]:
        store.write_bytes(content)
        pd.testing.assert_frame_equal(count_activity(reviewed.out), expected)
        assert list(reviewed.review().verdicts()["note"]) == ["", "near"]


@pytest.mark.parametrize("change", ["events SET packed = zeroblob(132)", "noise SET summary = '1'"])
def test_damage_within_a_value_is_noticed(reviewed, change):
    expected = count_activity(reviewed.out)
    with closing(sqlite3.connect(reviewed.out / STORE_FILE)) as database, database:
        database.execute(f"UPDATE {change}")
    with pytest.warns(UserWarning, match="checksum.*with its 2 verdict"):
        pd.testing.assert_frame_equal(count_activity(reviewed.out), expected)


def test_verdicts_that_are_damaged_in_both_copies_give_a_clear_error(reviewed, skwind):
    log = reviewed.out / "verdicts.jsonl"
    whole = log.read_bytes()
    log.write_bytes(bytes(20) + whole[20:])
    assert len(reviewed.review().verdicts()) == 2
    assert log.read_bytes() == whole

    log.write_bytes(bytes(20) + whole[20:])
    (reviewed.out / STORE_FILE).write_bytes(b"text" * 99)
    before = contents(reviewed.out)
    assert "verdicts.jsonl: the verdicts in line 1" in skwind("report", reviewed.out, status=2)
    assert contents(reviewed.out) == before


def test_a_newer_format_is_refused_by_name(reviewed):
    with open(reviewed.out / "verdicts.jsonl", "a") as log:
        log.write('{"version": 2}\n')
    with pytest.raises(ValueError, match=r"verdicts.jsonl was written by a newer skwind"):
        reviewed.review()
    with closing(sqlite3.connect(reviewed.out / STORE_FILE)) as database:
        database.execute("PRAGMA user_version = 3")
    with pytest.raises(ValueError, match=f"{STORE_FILE} was written by a newer skwind"):
        reviewed.review()


def test_a_renaming_is_logged_and_is_not_undone(reviewed):
    review = reviewed.review()
    review.rename("call", "ruru")
    review.undo()
    (reviewed.out / STORE_FILE).unlink()
    events = reviewed.review().events()
    assert list(events["label"]) == ["ruru"] * 3
    assert list(events["verdict"]) == ["rejected", "", ""]


def test_a_review_of_an_old_folder_stays_open_while_a_run_recognises_it(old):
    review = old.review()
    old.detect(label="ruru")
    review.draw(f"south/{NIGHT}", 0.2, 0.6, label="weka")
    assert list(old.review().select(verdict="accepted", label="weka")["start"]).count(0.2) == 1


def test_a_review_goes_on_during_a_run(reviewed):
    with Store(reviewed.out).locked_for_run():
        reviewed.review().reject(2)
    assert reviewed.totals() == {"call": 1}


INTERRUPTED = """
import os, random, resource, signal, sys, time
from skwind.review import Review
folder, fault = sys.argv[1:]
review = Review(folder)
random.seed(0)
for attempt in range(12):
    has_saved, tell_saved = os.pipe()
    if child := os.fork():
        os.close(tell_saved)
        if fault == "kill":
            os.read(has_saved, 1)
            time.sleep(random.uniform(0, 0.05))
            os.kill(child, signal.SIGKILL)
        os.waitpid(child, 0)
        continue
    if fault == "full":
        size = random.choice([0, 1000, 5000, 20_000, 10**5, 2 * 10**5]) if attempt else 10**7
        resource.setrlimit(resource.RLIMIT_FSIZE, (size, size))
    try:
        for k in range(4 if fault == "full" else 10**6):
            review.draw("20240301_210000.wav", 9, 9.5, label=f"{attempt} {k}", note="x" * 1999)
            os.write(1, f"{attempt} {k}\\n".encode())  # A kill cannot cut one write short.
            os.write(tell_saved, b".")
    except OSError as error:
        print(error, file=sys.stderr, flush=True)
    os._exit(0)
"""


@posix
@pytest.mark.parametrize("fault", ["kill", "full"])
def test_no_saved_verdict_is_lost(reviewed, fault):
    command = [sys.executable, "-c", INTERRUPTED, reviewed.out, fault]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    saved = set(done.stdout.splitlines())
    assert saved
    assert ("its disk is not full" in done.stderr) == (fault == "full")
    assert saved <= set(reviewed.review().verdicts()["label"])
    (reviewed.out / STORE_FILE).unlink()
    assert saved <= set(reviewed.review().verdicts()["label"])
