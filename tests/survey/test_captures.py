import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.distance import cdist

from skwind.io import write_annotations
from skwind.survey import make_captures, read_positions

NAMES = ["hut", "hut_2", "rātā"]
RECORDERS = pd.DataFrame({"recorder": NAMES, "x": [0, 343, 0], "y": [0, 0, 686]})
# The recorders started 0, 10 and 30 s after nine. Calls came 40, 100 and 200 s after nine.
TABLE = """file,start,end,low,high,score,label,time
hut/20240131_210000.wav,40.25,41.0,1500,2250,9.5,kiwi,2024-01-31T21:00:40.250
hut/20240131_210000.wav,100.5,101.0,1500,2250,7.25,kiwi,2024-01-31T21:01:40.500
hut_2_20240131_210010.wav,31.0,31.5,1500,2250,8,kiwi,2024-01-31T21:00:41.000
night/rātā/20240131_210030.wav,71.5,72.25,1500,2250,6,kiwi,2024-01-31T21:01:41.500
night/rātā/20240131_210030.wav,170.0,170.5,1500,2250,5,kiwi,2024-01-31T21:03:20.000
"""
HISTORIES = [[1, 1, 0], [1, 0, 1], [0, 0, 1]]


@pytest.fixture(autouse=True)
def no_stray_warnings():
    with warnings.catch_warnings(action="error", category=UserWarning):
        warnings.filterwarnings("ignore", "Nothing was detected")
        yield


@pytest.fixture
def table(tmp_path):
    (path := tmp_path / "detections.csv").write_text(TABLE, encoding="utf-8")
    return pd.read_csv(path)


def histories(*events, **options):
    rows = [(NAMES[recorder], start, end) for recorder, start, end in events]
    detections = pd.DataFrame(rows, columns=["recorder", "start", "end"])
    return make_captures(detections, RECORDERS, **options).to_numpy().tolist()


def saved(tmp_path, table, **options):
    table.to_csv(tmp_path / "reviewed.csv", index=False, **options)
    return tmp_path / "reviewed.csv"


@given(st.integers(0, 10_000), st.integers(2, 8), st.floats(0, 3))
def test_spaced_calls_are_recovered_whatever_the_clocks_and_the_order(seed, size, offset):
    rng = np.random.default_rng(seed)
    positions, clocks = rng.uniform(0, 700, (size, 2)), rng.uniform(0, offset, size)
    truth = rng.random((30, size)) < 0.6
    travel = cdist(rng.uniform(-200, 900, (30, 2)), positions) / 343
    call, recorder = rng.permutation(np.argwhere(truth)).T
    starts = 60 * call + travel[call, recorder] + clocks[recorder]
    ends = starts + rng.uniform(0.01, 2, len(call))
    recorders = pd.DataFrame(positions, columns=["x", "y"]).rename_axis("unit")
    detections = pd.DataFrame({"recorder": recorder, "start": starts, "end": ends})
    captures = make_captures(detections, recorders, clock_offset=offset)
    np.testing.assert_array_equal(captures, truth[truth.any(axis=1)])
    np.testing.assert_array_equal(captures.index, pd.Series(starts).groupby(call).min())


def test_tolerance_is_each_pairs_own_travel_time_and_the_clock_offset():
    assert histories((0, 0, 1), (1, 2.4, 3), clock_offset=0.5) == [[1, 1, 0]]
    assert histories((0, 0, 1), (1, 2.6, 3), clock_offset=0.5) == [[1, 0, 0], [0, 1, 0]]
    assert histories((0, 0, 1), (2, 3.4, 4), clock_offset=0.5) == [[1, 0, 1]]
    assert len(histories((0, 0, 1), (2, 3.4, 4), clock_offset=0.5, speed_of_sound=1500)) == 2


def test_recorders_too_far_apart_never_share_a_call():
    at_once = (0, 0, 1), (1, 0, 1), (2, 0, 1)
    assert histories(*at_once, max_distance=700) == [[1, 1, 0], [0, 0, 1]]
    assert histories(*at_once, max_distance=800) == [[1, 1, 1]]


def test_warns_when_calls_are_frequent_enough_to_be_joined_by_chance():
    rng = np.random.default_rng(0)
    calls = list(zip(rng.integers(3, size=400), rng.uniform(0, 400, 400), strict=True))
    assert len(histories(*[(k, 100 * t, 100 * t + 1) for k, t in calls])) > 0.96 * 400
    with pytest.warns(UserWarning, match="joined by chance"):
        assert len(histories(*[(k, 12 * t, 12 * t + 1) for k, t in calls])) < 0.9 * 400


def test_finds_how_far_apart_recorders_share_calls():
    """Two pairs of recorders, 3 km apart, with their own calls."""
    rng = np.random.default_rng(0)
    recorders = pd.DataFrame({"id": list("abcd"), "x": [0, 200, 3000, 3200], "y": 0})
    times = rng.uniform(0, 40_000, (2, 300))
    events = {
        name: pd.DataFrame({"start": times[k // 2], "end": times[k // 2] + 1})
        for k, name in enumerate("abcd")
    }
    captures = make_captures(events, recorders)
    assert set(map(tuple, captures.to_numpy())) == {(1, 1, 0, 0), (0, 0, 1, 1)}
    with pytest.warns(UserWarning, match="joined by chance"):
        assert make_captures(events, recorders, max_distance=None).all(axis=1).sum() > 20


def test_pieces_of_a_long_call_are_one_call():
    assert histories((0, 0, 25), (1, 3, 8), (1, 14, 20), (2, 1, 4), (2, 15, 24)) == [[1, 1, 1]]
    assert histories((1, 0, 4), (0, 0.5, 25), (2, 15, 18), (1, 19, 20)) == [[1, 1, 1]]
    assert histories((0, 5, 6), (0, 5, 6)) == [[1, 0, 0]]


def test_a_run_of_calls_is_not_chained_into_one_but_is_warned_of():
    run = [(k, 1.5 * n + 0.9 * k, 1.5 * n + 0.9 * k + 0.5) for n in range(6) for k in (0, 1)]
    with pytest.warns(UserWarning, match="5 of 6 calls follow hard"):
        assert histories(*run) == [[1, 1, 0]] * 6


def test_takes_a_detectors_predictions_by_recorder():
    events = [pd.DataFrame({"start": s, "end": np.add(s, 1)}) for s in ([5, 50], [5.5], [])]
    with pytest.warns(UserWarning, match="Nothing was detected at rātā"):
        captures = make_captures(dict(zip(NAMES, events, strict=True)), RECORDERS)
    assert captures.to_dict("list") == {"hut": [1, 1], "hut_2": [1, 0], "rātā": [0, 0]}


@pytest.mark.parametrize(
    "resave",
    [
        lambda t: t,
        lambda t: t.drop(columns="time"),
        lambda t: t.assign(time=""),
        lambda t: t.assign(time="31/01/2024 21:01"),
        lambda t: t.assign(time=t["time"].str[:19]),
        lambda t: t.assign(file=t["file"].str.replace("/", "\\")),
        lambda t: t.assign(file=t["file"].str.replace("2024", "").str.upper()),
        lambda t: t.assign(file=t["file"].str.normalize("NFD")),
        lambda t: t.rename(columns=str.title),
        lambda t: t.drop(columns=["file", "label"]).assign(
            recorder=np.take(NAMES, [0, 0, 1, 2, 2])
        ),
    ],
)
def test_reads_the_table_of_skwind_detect_however_it_is_saved(tmp_path, table, resave):
    options = {"sep": ";", "decimal": ",", "encoding": "utf-16"}
    captures = make_captures(saved(tmp_path, resave(table), **options), RECORDERS)
    assert captures.to_numpy().tolist() == HISTORIES
    assert captures.index[0] == pd.Timestamp("2024-01-31 21:00:40.25")


def test_time_zones_are_compared_and_never_guessed(table):
    local = table.assign(time=table["time"] + "+13:00")
    local.loc[2, "time"] = "2024-01-31T08:00:41.000+00:00"
    assert make_captures(local, RECORDERS).to_numpy().tolist() == HISTORIES
    local.loc[2, "time"] = "2024-01-31T21:00:41.000"
    with pytest.raises(ValueError, match="time zone"):
        make_captures(local, RECORDERS)


def test_without_clock_times_only_single_files_are_taken_to_start_together():
    events = pd.DataFrame({"file": ["hut.wav", "hut_2.wav"], "start": [1, 1.5], "end": [2, 2.5]})
    with pytest.warns(UserWarning, match="start at the same moment"):
        assert make_captures(events, RECORDERS).to_numpy().tolist() == [[1, 1, 0]]
    with pytest.raises(ValueError, match=r"clock time of a detection in 'hut/a\.wav'"):
        make_captures(events.assign(file=["hut/a.wav", "hut/b.wav"]), RECORDERS)


def test_verdicts(tmp_path, table):
    reviewed = [[1, 0, 0], [1, 0, 1]]
    for verdicts in (["Yes", "y", "no", "TRUE", "FP"], [1, 1, 0, 1, 0]):
        marked = table.assign(Verdict=verdicts)
        for source in (marked, saved(tmp_path, marked)):
            assert make_captures(source, RECORDERS).to_numpy().tolist() == reviewed
    other = saved(tmp_path, table.assign(**{"Real?": ["y", "y", "n", "y", None]}))
    with pytest.warns(UserWarning, match="1 of 5 detections have nothing in column"):
        assert make_captures(other, RECORDERS, verdict="real").to_numpy().tolist() == reviewed
    with pytest.warns(UserWarning, match=r"'Real\?' was not used"):
        assert make_captures(other, RECORDERS).to_numpy().tolist() == HISTORIES


def test_labels_are_never_pooled_unasked(table):
    table.loc[2, "label"] = "ruru"
    with pytest.raises(ValueError, match=r"'kiwi' \(4\), 'ruru' \(1\)"):
        make_captures(table, RECORDERS)
    assert make_captures(table, RECORDERS, label="Kiwi")["hut_2"].sum() == 0
    assert make_captures(table, RECORDERS, label=["kiwi", "ruru"]).to_numpy().tolist() == HISTORIES
    table["label"] = ["k\u0101k\u0101"] * 4 + ["Ka\u0304ka\u0304"]
    assert make_captures(table, RECORDERS).to_numpy().tolist() == HISTORIES


@pytest.mark.parametrize("ending", [".Table.1.selections.txt", ".labels.txt", ".wav.data"])
@pytest.mark.parametrize("listed", [False, True])
def test_a_folder_gives_its_reviewed_tables(tmp_path, table, ending, listed):
    if listed:  # The clock times are then only in files.csv.
        table["file"] = table["file"].str.replace("20240131_", "")
        starts = [f"2024-01-31T21:00:{s}" for s in ("00", "10", "30")]
        files = {"file": table["file"].unique(), "duration": 300, "events": [2, 1, 2]}
        pd.DataFrame(files).assign(start_time=starts).to_csv(tmp_path / "files.csv", index=False)
    for file, events in table.iloc[:4].groupby("file"):
        path = tmp_path / file.replace(".wav", ending)
        write_annotations(events.drop(columns=["file", "time"]), path, duration=300)
    (tmp_path / "hut" / "CONFIG.TXT").write_text("Gain : Medium\n")
    assert make_captures(tmp_path, RECORDERS).to_numpy().tolist() == HISTORIES[:2]
    if listed:
        table.iloc[:3].to_csv(tmp_path / "detections.csv", index=False)
        with pytest.warns(UserWarning, match=r"detections\.csv has been edited"):
            make_captures(tmp_path, RECORDERS)
    write_annotations(table.iloc[:2], tmp_path / table["file"][0].replace(".wav", ".csv"))
    with pytest.raises(ValueError, match="Keep only the reviewed one"):
        make_captures(tmp_path, RECORDERS)


def test_warns_of_a_recorder_that_stopped_early(tmp_path, table):
    files = pd.DataFrame({"file": table["file"].unique(), "duration": [600, 150, 590]})
    files.to_csv(tmp_path / "files.csv", index=False)
    with pytest.warns(UserWarning, match=r"less audio than the rest \(hut_2 25%\)"):
        assert make_captures(tmp_path, RECORDERS).to_numpy().tolist() == HISTORIES


def test_warns_of_a_recorder_that_ran_at_another_time(tmp_path, table):
    starts = [f"2024-01-31T{hour}:00:00" for hour in ("21", "08", "21")]
    files = pd.DataFrame({"file": table["file"].unique(), "duration": 600, "start_time": starts})
    files.to_csv(tmp_path / "files.csv", index=False)
    table.to_csv(tmp_path / "detections.csv", index=False)
    with pytest.warns(UserWarning, match="different times: none covers more than 50%"):
        make_captures(tmp_path, RECORDERS)


def test_side_files_in_a_runs_folder_are_not_detections(tmp_path, table):
    files = pd.DataFrame({"file": table["file"].unique(), "duration": 600})
    files.to_csv(tmp_path / "files.csv", index=False)
    table.to_csv(tmp_path / "detections.csv", index=False)
    (tmp_path / "notes.txt").touch()
    (tmp_path / "habitat.csv").write_text("x,y\n0,0\n900,0\n900,900\n")
    assert make_captures(tmp_path, RECORDERS).to_numpy().tolist() == HISTORIES


def test_positions_keep_their_names_as_text(tmp_path):
    path = tmp_path / "recorders.csv"
    path.write_text(
        "Survey 2024\nID\tLat\tNorthing (m)\tEasting (m)\n007\t-41\t5\t1,5\nNA\t-41\t9\t80"
    )
    assert read_positions(path).to_dict("list") == {
        "recorder": ["007", "NA"],
        "x": [1.5, 80],
        "y": [5, 9],
    }
    events = pd.DataFrame({"recorder": [7], "start": [0], "end": [1]})
    assert make_captures(events, path).to_dict("list") == {"007": [1], "NA": [0]}


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({"file": "hutt/20240131_210000.wav"}, {}, "No recorder matches 'hutt/"),
        ({"recorder": "hut 3"}, {}, "No recorder matches 'hut 3'"),
        ({"file": "hut/rātā_1.wav"}, {}, "could belong to recorder hut or rātā"),
        ({"file": "hut/a.wav", "time": "01:40.5"}, {}, "its time is '01:40.5'"),
        ({"end": 50}, {}, "Detection 2 needs"),
        ({"verdict": "maybe"}, {}, "'maybe', which is no verdict"),
        ({}, {"verdict": "checked"}, "no column 'checked'"),
        ({}, {"label": "weka"}, "label 'weka'"),
        ({}, {"clock_offset": -1}, "clock_offset=-1"),
        ({}, {"recorders": RECORDERS[["x", "y"]]}, "needs a column 'recorder'"),
        ({}, {"recorders": RECORDERS.assign(recorder="hut")}, "'hut' is listed twice"),
        ({}, {"recorders": RECORDERS.assign(recorder=["a", " ", "b"])}, "2 has no name"),
        ({}, {"detections": [pd.DataFrame()]}, "dict of those by recorder"),
    ],
)
def test_refuses_with_the_reason(table, change, options, message):
    with pytest.raises(ValueError, match=message):
        make_captures(**{"detections": table.assign(**change), "recorders": RECORDERS} | options)
