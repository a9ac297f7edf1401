"""Workbooks, R's tables and verdicts: whatever is not read is named."""

import re
import zipfile

import openpyxl
import pandas as pd
import pytest

from skwind.io import read_annotations
from skwind.survey._files import read_histories
from skwind.survey._verdicts import accepted

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

HEADER = ["start", "end", "species"]
ROWS = [[1.5, 2.25, "ruru"], [6.5, 7.25, "little owl"], [9, 10, "weka"]]


@pytest.fixture
def read(tmp_path):
    def read_text(text):
        (tmp_path / "a.txt").write_text(text, "utf-8")
        return read_annotations(tmp_path / "a.txt")

    return read_text


@pytest.fixture
def workbook(tmp_path):
    def write(**sheets):
        book = openpyxl.Workbook()  # Its first sheet stays empty.
        for title, rows in sheets.items():
            sheet = book.create_sheet(title)
            for row in rows:
                sheet.append(row)
        book.save(tmp_path / "a.xlsx")
        return tmp_path / "a.xlsx"

    return write


def rows_of(events):
    return events[["start", "end", "label"]].to_numpy().tolist()


@pytest.mark.parametrize("stated", [b"A1", b"A1:B2"])
def test_a_sheet_is_read_beyond_its_stated_size(workbook, tmp_path, stated):
    with (
        zipfile.ZipFile(workbook(calls=[HEADER, *ROWS])) as right,
        zipfile.ZipFile(path := tmp_path / "r.xlsx", "w") as wrong,
    ):
        for name in right.namelist():
            wrong.writestr(name, re.sub(rb'(?<=<dimension ref=")[^"]*', stated, right.read(name)))
    assert (
        rows_of(read_annotations(path)) == pd.read_excel(path, "calls").to_numpy().tolist() == ROWS
    )


def test_each_sheet_is_read_by_its_own_header(workbook):
    second = [["Night two"], ["Label", "Onset", "Duration", "notes"], ["little owl", 6.5, 0.75]]
    path = workbook(a=[HEADER, ROWS[0]], b=second, c=[HEADER], d=[HEADER, ROWS[2]])
    assert rows_of(read_annotations(path)) == ROWS


@pytest.mark.parametrize(
    "other",
    [
        [["Recorded in May"]],
        [[3, 4], [5, 6]],
        [["site", "start", "end"], ["a", "1/5/24", "9/5/24"]],
    ],
)
def test_a_sheet_without_events_is_named(workbook, other):
    with pytest.warns(UserWarning, match=r"a\.xlsx, sheet 'about' was not read"):
        assert rows_of(read_annotations(workbook(about=other, calls=[HEADER, *ROWS]))) == ROWS


def test_a_mistake_on_a_later_sheet_is_located(workbook):
    with pytest.raises(ValueError, match="sheet 'b', line 3: 'soon'"):
        read_annotations(workbook(a=[HEADER, *ROWS], b=[HEADER, ROWS[0], ["soon", 4]]))


def test_an_unreviewed_copy_does_not_undo_a_review(workbook):
    review = [[*HEADER, "verified"], [*ROWS[0], True], [*ROWS[1], False]]
    events = read_annotations(workbook(raw=[HEADER, *ROWS[:2]], review=review))
    assert (rows_of(events), list(events.verdict)) == (ROWS[:2], ["accepted", "rejected"])
    with pytest.warns(UserWarning, match="sheet 'more' has no verdicts"):
        events = read_annotations(workbook(review=review, more=[HEADER, ROWS[2]]))
    assert list(events.verdict) == ["accepted", "rejected", "accepted"]


def test_capture_histories_run_on_over_sheets(workbook):
    path = workbook(a=[["n", "s"], [1, 0]], b=[["s", "n"], [1, 0]], c=[["windy"]])
    with pytest.warns(UserWarning, match="sheet 'c' was not read"):
        assert read_histories(path, None).to_dict("list") == {"n": [1, 0], "s": [0, 1]}


@pytest.mark.parametrize("separator", [" ", "\t", ",", ";"])
@pytest.mark.parametrize("names", [["1", "2", "3"], ["7", "2", "40"], ["a", "b c", "d"], None])
@pytest.mark.parametrize("note", ["NA", r'"a \"boom\", twice"'])
def test_write_table_with_quotes(read, separator, names, note):
    lines = [[f'"{name}"' for name in [*HEADER, "notes"]]]
    for number, (start, end, label) in enumerate(ROWS):
        row_name = [f'"{names[number]}"'] if names else []
        lines.append([*row_name, str(start), str(end), f'"{label}"', note])
    assert rows_of(read("".join(separator.join(line) + "\n" for line in lines))) == ROWS


@pytest.mark.parametrize(
    "text",
    [
        "start end species  \n1 1.5 2.25 ruru  \n",
        "start\tend\tspecies\n17\t1.5\t2.25\truru\n",
        '"start" "end" "species"\n"1" 1,5 2,25 "ruru"\n',
        '"start","end","species","notes"\n"4",1.5,2.25,"ruru",\n',
        "Selection\tstart\tend\tspecies\n1\t8\t1.5\t2.25\truru\n2\t8\t1.5\t2.25\truru\n",
        # These are not from R.
        "Selection,start,end,species\n1,1.5,2.25,ruru,\n",
        '"start","end","species"\n"1.5","2.25","ruru",""\n',
        "Start and end time of each call\nstart,end,species\n1.5,2.25,ruru\n",
    ],
)
def test_row_names_are_told_from_other_things(read, text):
    assert rows_of(read(text)) == ROWS[:1]


@pytest.mark.parametrize(
    "text", ["start,end\n1,5,7\n", "start,end\n3,4,5\n8,9,10\n", "id,start,end\n1,0.5,2,3\n"]
)
def test_an_unnamed_last_column_is_not_taken_for_row_names(read, text):
    with pytest.raises(ValueError, match="name every column"):
        read(text)


def test_row_numbers_before_an_empty_column_are_not_taken_for_starts(read):
    with pytest.raises(ValueError, match="either a row name or an empty last cell"):
        read("start\tend\tverified\n1\t1.5\t2.25\t\n2\t6.5\t7.25\t\n")


def reviewed(column, *words):
    rows = [f"{at};{at + 1};owl;{word}\n" for at, word in enumerate(words)]
    return f"start;end;species;{column}\n" + "".join(rows)


@pytest.mark.parametrize(
    ("column", "yes", "no"),
    [
        ("verified", "WAHR", "FALSCH"),
        ("Validé", "oui", "non"),
        ("verdict", "VERDADERO", "FALSO"),
        ("keep", "ИСТИНА", "ЛОЖЬ"),
        ("correct", "DOĞRU", "YANLIŞ"),
        ("valid", "✓", "x"),
    ],
)
def test_verdicts_in_other_words(read, column, yes, no):
    assert list(read(reviewed(column, yes, no, "NA")).verdict) == ["accepted", "rejected", ""]
    assert list(accepted(pd.DataFrame({column: [no, yes]}), None).index) == [1]


def test_an_x_is_read_only_where_its_sense_is_plain(read):
    assert list(read(reviewed("verified", "x", "")).verdict) == ["accepted", ""]
    for text in (reviewed("verdict", "x", ""), reviewed("verified", "x", "yes")):
        with pytest.raises(ValueError, match="holds 'x', which is no verdict"):
            read(text)


@pytest.mark.parametrize(
    ("column", "words"),
    [
        ("verified", ["io", "hapana"]),
        ("geprüft", ["ja", "nein"]),
        ("Validation", "10"),
        ("outcome", "10"),
        ("false_positive", ["1", ""]),
        ("reject", ["x", ""]),
        ("mine", ["yes", "no", "unsure"]),
        ("✓", ["yes", "no"]),
    ],
)
def test_a_column_that_may_be_a_review_is_named(read, column, words):
    with pytest.warns(UserWarning, match=f"column '{column}' was not taken for verdicts"):
        assert "verdict" not in read(reviewed(column, *words))


@pytest.mark.parametrize(
    "text",
    [
        "start,end,,label\n1,2,yes,owl\n3,4,no,owl\n",
        "start,end,verdict,verified\n1,2,,1\n3,4,,0\n",
        "start,end,mine\n1,2,yes\n3,4,no\n5,6,unsure\n",
    ],
)
def test_a_review_is_not_lost_among_other_columns_or_taken_for_labels(read, text):
    with pytest.warns(UserWarning, match="was not taken for verdicts"):
        assert set(read(text)["label"]) <= {"", "owl"}


@pytest.mark.parametrize(
    ("column", "cells", "are_labels"),
    [
        ("X", "1 2 3", False),
        ("Unnamed: 0", "0 1 4", False),
        ("id", "7 8 9", False),
        ("snr", "12.25 7.5 3", False),
        ("id", "7 8 7", True),
        ("species_id", "7 8 9", True),
        ("syllable", "a b n y", True),
    ],
)
def test_row_numbers_and_measurements_are_not_labels(read, column, cells, are_labels):
    text = f"{column},start,end\n" + "".join(f"{cell},1.5,2\n" for cell in cells.split())
    assert set(read(text)["label"]) == (set(cells.split()) if are_labels else {""})


@pytest.mark.parametrize(
    ("column", "words"), [("sex", "FF"), ("count", "01"), ("verified", [""]), ("side", "NS")]
)
def test_other_columns_pass_without_a_word(read, column, words):
    assert list(read(reviewed(column, *words))) == ["start", "end", "low", "high", "label"]


def test_dcase_keeps_a_review_and_names_unmarked_rows(read):
    text = "Audiofilename,Starttime,Endtime,Q,verified\na.wav,1,2,POS,no\na.wav,3,4,POS,yes\n"
    with pytest.warns(UserWarning, match="line 4: 1 row"):
        assert list(read(text + "a.wav,5,6,,\n").verdict) == ["rejected", "accepted"]


def test_rows_above_the_header_are_named(read):
    with pytest.warns(UserWarning, match="line 1: the lines above the header"):
        assert len(read("1.5,2.25,ruru\nstart,end,species\n9,10,weka\n")) == 1


def test_raven_boxes_with_the_same_times_are_not_one_selection(read):
    header = "View\tBegin Time (s)\tEnd Time (s)\tLow Freq (Hz)\tHigh Freq (Hz)\tSpecies\n"
    boxes = ["100\t200\truru", "100\t200\tweka", "300\t400\truru"]
    rows = [f"{view} 1\t1\t2\t{box}\n" for box in boxes for view in ("Waveform", "Spectrogram")]
    events = read(header + "".join(rows))
    assert (list(events.low), list(events.label)) == ([100, 100, 300], ["ruru", "weka", "ruru"])


def test_sonic_visualiser_points_without_a_model_are_refused(read):
    with pytest.raises(ValueError, match="have no model"):
        read('<sv><data><dataset id="1"><point frame="8000"/></dataset></data></sv>')
