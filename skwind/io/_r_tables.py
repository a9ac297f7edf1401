"""What R's ``write.table`` does that other writers of delimited text do not.

By default it separates cells by spaces, puts a backslash before a quotation mark in a cell, and
starts each row with a row name, for which the header has no cell.
"""

import re
from collections.abc import Sequence

_QUOTED = re.compile(r'"(?:\\"|[^"])*"')
_CELL = re.compile(rf"{_QUOTED.pattern}|\S+")
_NUMBER = re.compile(r"[-+]?\d+([.,]\d+)?([eE][-+]?\d+)?")
_OTHER_SEPARATOR = re.compile(r"[\t;|]|(?<!\d),|,(?!\d)")  # A comma between digits is decimal.
# The names of a first column that would itself count 1, 2, 3.
_COUNTER = re.compile(r"selec(tion)?|.*id|n[or]?\.?|number|index|row|#", re.IGNORECASE)
_START = re.compile(r"start|begin|onset", re.IGNORECASE)


def space_separated_names(line: str, below: Sequence[str]) -> list[str]:
    """The names in a line if it heads rows of cells separated by spaces, and is not just prose."""
    names = _spaced_cells(line)
    if not below:
        return names if all(map(_QUOTED.fullmatch, names)) else []
    for row in map(_spaced_cells, below):
        fits = len(row) - len(names) in (0, 1)
        if not fits or not any(map(_NUMBER.fullmatch, row)):
            return []
    return names


def _spaced_cells(line: str) -> list[str]:
    if _OTHER_SEPARATOR.search(_QUOTED.sub("", line)):
        return []
    return _CELL.findall(line)


def with_doubled_quotes(text: str) -> str:
    """The text with its escaped quotation marks as CSV has them."""
    return text.replace('\\"', '""')


def has_row_names(header: list[str], rows: Sequence[list[str]], first_line: str) -> bool:
    """Whether the cell that each row has too many is its first, and not an unnamed last one.

    The rows still have their empty cells. ``first_line`` is the first of them as it was written.
    """
    if not rows or not header[-1] or any(len(row) != len(header) + 1 for row in rows):
        return False
    names = [row[0] for row in rows]
    # R quotes a row name even if it is a number, and no other number.
    is_quoted = first_line.startswith('"')
    has_bare_numbers = _NUMBER.search(_QUOTED.sub("", first_line)) is not None
    if is_quoted and has_bare_numbers and all(name.isdecimal() for name in names):
        return True
    if not any(row[-1] for row in rows):
        return False  # Some writers end each row with a separator.
    if is_quoted and has_bare_numbers:
        return len(set(names)) == len(names)

    # Without quotes, only row numbers can be recognised. Filtering a table leaves gaps in them.
    if not all(name.isdecimal() for name in names) or len(set(names)) < len(names):
        return False
    counts_the_rows = names == [str(number) for number in range(1, len(rows) + 1)]
    integers_follow = all(row[1].isdecimal() for row in rows)
    if _COUNTER.fullmatch(header[0]):
        return counts_the_rows and integers_follow
    # 1,5 may be one number, whose decimal comma was not quoted.
    return not integers_follow or (counts_the_rows and len(rows) > 1)


def may_hide_row_names(header: list[str], rows: Sequence[list[str]]) -> bool:
    """Whether rows that end in a separator could be row numbers, times, and an empty last column.

    Read in the other way, the row numbers would be the starts, and the starts the ends.
    """
    if len(header) < 3 or not header[-1] or not _START.match(header[0]):
        return False
    if any(len(row) != len(header) + 1 or row[-1] for row in rows):
        return False
    fits = all(row[0].isdecimal() and _NUMBER.fullmatch(row[2]) for row in rows)
    return fits and not all(row[1].isdecimal() for row in rows)
