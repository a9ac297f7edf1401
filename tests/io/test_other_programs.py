"""The tables of other programs, written here as their own sources describe them."""

import json

import numpy as np
import openpyxl
import pandas as pd
import pytest

from skwind.io import _spreadsheets, read_annotations, write_annotations

RAVEN = "Selection\tView\tChannel\tBegin Time (s)\tEnd Time (s)\tLow Freq (Hz)\tHigh Freq (Hz)"
BIRDNET = f"{RAVEN}\tCommon Name\tSpecies Code\tConfidence\tBegin Path\tFile Offset (s)\n"
SONIC = (
    '<?xml version="1.0" encoding="UTF-8"?>\n<!DOCTYPE sonic-visualiser>\n<sv><data>'
    '<model id="1" sampleRate="16000" subtype="{}" dataset="0"/><dataset id="0">'
    '<point frame="48000" value="1500" duration="48000" extent="700" label="Owl"/>'
    "</dataset></data></sv>"
)
# Each holds an owl from 3 to 6 s, and what else the format says of it.
TABLES = {
    "BirdNET table": (
        BIRDNET + "7\tSpectrogram 1\t1\t63\t66\t0\t15000\tOwl\towl1\t0.8\ta.wav\t3\n"
        "8\tSpectrogram 1\t1\t0\t3\t0\t15000\tnocall\tnocall\t1.0\tb.wav\t0\n",
        {"score": 0.8, "file": "a.wav"},
    ),
    "BirdNET csv": (
        "Start (s),End (s),Scientific name,Common name,Confidence,File\n3,6,Ninox n,Owl,0.8,a.wav",
        {"score": 0.8, "file": "a.wav"},
    ),
    "BirdNET R": (
        "filepath,start,end,scientific_name,common_name,confidence,lat,lon,week,model\n"
        "a.wav,3,6,Ninox n,Owl,0.8,-1,-1,-1,BirdNET.tflite",
        {"score": 0.8, "file": "a.wav"},
    ),
    "BirdNET Audacity": ("3.0\t6.0\tNinox n, Owl\t0.8000\n", {"score": 0.8}),
    "BirdNET Kaleidoscope": (
        "INDIR,FOLDER,IN FILE,OFFSET,DURATION,scientific_name,common_name,confidence,lat\n"
        "/cards,site,a.wav,3.0,3.0,Ninox n,Owl,0.8,-1",
        {"score": 0.8, "file": "site/a.wav"},
    ),
    "Kaleidoscope": (
        "INDIR,FOLDER,IN FILE,CHANNEL,OFFSET,DURATION,Fmin,TOP1MATCH*,TOP1DIST,MANUAL ID\n"
        "D:\\cards,,a.wav,1,3,3,400,cluster00,0.2,Owl",
        {"file": "a.wav", "channel": 1},
    ),
    "warbleR": (
        '"","sound.files","channel","selec","start","end","bottom.freq","top.freq","sp"\n'
        '"1","a.wav",2,1,3,6,1.5,2.2,"Owl"',
        {"low": 1500, "high": 2200, "file": "a.wav", "channel": 1},
    ),
    "DCASE few-shot": (
        "Audiofilename,Starttime,Endtime,Owl,Hen\na.wav,3,6,POS,NEG\na.wav,8,9,NEG,NEG",
        {"file": "a.wav"},
    ),
    "DCASE events": (
        "filename\tonset\toffset\tevent_label\na.wav\t3\t6\tOwl\nb.wav\t\t\t\n",
        {"file": "a.wav"},
    ),
    "Sonic Visualiser boxes": (SONIC.format("box"), {"low": 1500, "high": 2200}),
    "Sonic Visualiser regions": (SONIC.format("region"), {"low": np.nan}),
    "old AviaNZ": (json.dumps([[-1, 60, 0, 0, 0], [3, 6, 0.2, 0.6, "Owl?"]]), {"high": np.nan}),
    "Raven's second channel": (f"{RAVEN}\tSpecies\n1\tS 1\t2\t3\t6\t1\t2\tOwl", {"channel": 1}),
    "an unknown name for the file": ("clip,start,end,who\na.WAV,3,6,Owl", {"file": "a.WAV"}),
    "kHz": ("start,end,Low (kHz),High (kHz),label\n3,6,1.5,2.2,Owl", {"high": 2200}),
    "a review": ("start,end,Verified,who\n3,6,No,Owl", {"verdict": "rejected"}),
}


@pytest.fixture
def read(tmp_path):
    def read(text, name="table.txt", **options):
        (tmp_path / name).write_text(text, "utf-8")
        return read_annotations(tmp_path / name, **options)

    return read


@pytest.mark.parametrize("name", TABLES)
def test_each_table_gives_its_event(read, name):
    text, more = TABLES[name]
    (row,) = read(text).to_dict("records")
    expected = {"start": 3, "end": 6, "label": "Owl", **more}
    assert {key: row[key] for key in expected} == pytest.approx(expected, nan_ok=True)
    assert set(row) - {"low", "high"} <= set(expected)


@pytest.mark.parametrize("name", [name for name in TABLES if TABLES[name][0][0].isalpha()])
def test_a_header_alone_is_a_table_without_rows(read, name):
    assert read(TABLES[name][0].splitlines()[0], label_column="absent").empty


@pytest.mark.parametrize("text", ["", "\n", "[]", "Selection\tView\tChannel", "<sv/>"])
@pytest.mark.parametrize("name", ["a.Table.1.selections.txt", "a.csv", "a.wav.data"])
def test_nothing_is_a_table_without_rows(read, text, name):
    assert list(read(text, name)) == ["start", "end", "low", "high", "label"]


def test_what_dcase_marks_unknown_has_no_verdict(read):
    table = read("Audiofilename,Starttime,Endtime,Q\na.wav,1,2,POS\na.wav,3,4,UNK")
    assert list(table.verdict) == ["accepted", ""]


def test_a_selection_on_both_channels_is_on_neither_alone(read):
    rows = ["1\tS 1\t1\t3\t6\t1\t2", "1\tS 1\t2\t3\t6\t1\t2", "2\tS 1\t2\t8\t9\t1\t2"]
    assert list(read("\n".join([RAVEN, *rows])).channel) == pytest.approx([np.nan, 1], nan_ok=True)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("start,end,verdict\n1,2,maybe", "'maybe', which is no verdict"),
        ("start,end,valid\n1,2,yes\n3,4,noo", "'noo', which is no verdict"),
        (SONIC.replace('sampleRate="16000"', ""), "lacks 'sampleRate'"),
        ("Audiofilename,Starttime,Endtime,Q\na,1,2,POS\na,3,4,PSO", "line 3: 'PSO'"),
        (SONIC[:-9], "not a layer of Sonic Visualiser"),
    ],
)
def test_errors_name_the_file_and_the_cause(read, text, cause):
    with pytest.raises(ValueError, match=rf"table\.txt.*{cause}"):
        read(text)


def test_avianz_gets_no_filter_without_a_call_type(tmp_path):
    write_annotations(pd.DataFrame({"start": [1], "end": [2]}), tmp_path / "a.data", duration=9)
    assert json.loads((tmp_path / "a.data").read_text())[1][4] == [
        {"species": "call", "certainty": 50}
    ]


def test_a_workbook_keeps_text_as_text_and_runs_on_to_more_sheets(tmp_path, monkeypatch):
    monkeypatch.setattr(_spreadsheets, "_MAX_ROWS", 2)
    rows = [(1, 2, "=1+1"), (3, 4.5, "bell\x07"), (5, 6, None)]
    sheets = {"events": (("start", "end", "label"), rows), "other": (("x",), [])}
    _spreadsheets.write_workbook(path := tmp_path / "a.xlsx", sheets)
    book = openpyxl.load_workbook(path)
    assert (book.sheetnames, book["events"]["C2"].data_type) == (
        ["events", "events 2", "other"],
        "s",
    )
    with pytest.warns(UserWarning, match="sheet 'other' was not read"):
        table = read_annotations(path)
    assert (list(table.end), list(table.label)) == ([2, 4.5, 6], ["=1+1", "bell\ufffd", ""])
