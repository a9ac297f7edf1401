"""Numbers as spreadsheets write them in any locale."""

import math
import re
from collections.abc import Callable, Iterable

_MISSING = {"", "na", "n/a", "#n/a", "nan", "null", "none", "-"}
_PLAIN = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?")
# 1,234 and 1.234: a fraction in one locale, and thousands in another.
_AMBIGUOUS = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}")
# 1,234,567.8 and 1 234,5. The groups are the mark between thousands, and the fraction.
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([.,'\u2019\s])\d{3}(?:\1\d{3})*((?!\1)[.,]\d+)?")


def parse_number(cell: str, decimal_marks: Callable[[], set[str]]) -> float:
    """The value of a cell, NaN if it is empty, or a ValueError that says what is wrong with it.

    ``decimal_marks`` gives the marks that the rest of the table uses, and is called only for an
    ambiguous cell.
    """
    if cell.lower() in _MISSING:
        return math.nan
    cell = cell.replace("\u2212", "-")
    if ambiguous := _AMBIGUOUS.fullmatch(cell):
        mark, used = ambiguous[1], decimal_marks()
        if mark == "," and used == {"."}:
            return float(cell.replace(",", ""))
        # The mark is decimal only if it is the table's, which is a point unless shown otherwise.
        tables_mark = "," if used == {","} else "."
        if mark != tables_mark:
            raise ValueError("could be a fraction or thousands; write it without separators")
    if not _PLAIN.fullmatch(cell):
        cell = _without_thousands_marks(cell)
    value = float(cell.replace(",", "."))
    if math.isinf(value):
        raise ValueError("is too large")
    return value


def _without_thousands_marks(cell: str) -> str:
    if grouped := _GROUPED.fullmatch(cell):
        thousands_mark, fraction = grouped.groups()
        # Some spreadsheets make 154.387.792 of 154.387792, so that is not taken for millions.
        if thousands_mark != "." or fraction:
            return cell.replace(thousands_mark, "")
    raise ValueError("is not a number; write one such as 12.5")


def find_decimal_marks(columns: Iterable[Iterable[str]]) -> set[str]:
    """The decimal marks that columns of numbers use unambiguously."""
    marks: set[str] = set()
    for column in columns:
        marks |= _marks_in(column)
    return marks


def _marks_in(column: Iterable[str]) -> set[str]:
    """The decimal marks of one column; none if it holds anything but numbers."""
    marks: set[str] = set()
    for cell in column:
        if _PLAIN.fullmatch(cell):
            if not _AMBIGUOUS.fullmatch(cell):
                marks.update(mark for mark in ".," if mark in cell)
        elif grouped := _GROUPED.fullmatch(cell):
            fraction = grouped[2]
            if fraction:
                marks.add(fraction[0])
        elif cell.lower() not in _MISSING:
            return set()
    return marks
