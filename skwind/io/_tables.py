"""Read and write delimited text, such as CSV."""

import csv
import io
import math
import re
import warnings
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import chain, compress, islice
from typing import NamedTuple

import numpy as np

from skwind._validation.types import StrPath
from skwind.io._numbers import find_decimal_marks, parse_number
from skwind.io._r_tables import (
    has_row_names,
    may_hide_row_names,
    space_separated_names,
    with_doubled_quotes,
)
from skwind.io._text import read_text, write_text

_SEPARATORS = "\t;,|"
_LINES_ABOVE_HEADER = 50
_HEADER_SEARCH_CHARACTERS = 100_000
_ROWS_SAMPLED = 5  # to tell a table that is separated by spaces from prose
_MAX_NAMES_LISTED = 20  # in a message
_RECENT_CELLS = 256  # A cell that repeats one of so many recent ones shares its string.
# What a spreadsheet would run as a formula, or take for the start of a quoted cell.
_FORMULA_START = re.compile(r"""['\s]*[=+\-@"]""")
_NEEDS_QUOTES = re.compile(r'[,;"\t\r\n]')
_LINE = re.compile(r"[^\r\n]*(?:\r\n|\r|\n)|[^\r\n]+")
_NUMBER = re.compile(r"\d+([.,]\d+)?")
_BREAKS = re.compile(r"[\t\n\r\v\f\x1c-\x1e\x85\u2028\u2029]+")


class Header(NamedTuple):
    """Where a text's header is, and how well it fits the names that were expected."""

    separator: str
    lines_above: int
    n_expected: int


@dataclass
class Table:
    """The cells of a text table, as text. Columns are found by name, whatever its case or spacing.

    Every row is as long as the header, and ``lines`` holds the line of the file that it is on.
    """

    path: StrPath
    separator: str
    header: list[str]
    rows: list[list[str]]
    lines: list[int]

    def find(self, *names: str) -> int | None:
        """The position of the first of these names that the header has."""
        keys = [column_key(name) for name in self.header]
        for name in names:
            key = column_key(name)
            if keys.count(key) > 1:
                raise ValueError(f"{self.path}: two columns are named {name!r}; rename one")
            if key in keys:
                return keys.index(key)
        return None

    def has(self, *names: str) -> bool:
        """Whether the header has any of these names."""
        return self.find(*names) is not None

    def text(self, *names: str) -> list[str]:
        """The cells of the column with one of these names, which must be there."""
        column = self._column(names)
        return [unguard(row[column]) for row in self.rows]

    def numbers(self, *names: str, required: bool = True) -> np.ndarray:
        """The column with one of these names, as floats.

        Unless it is ``required``, empty cells and a missing column give NaN.
        """
        values = np.full(len(self.rows), np.nan)
        if not required and not self.has(*names):
            return values
        column = self._column(names)
        name = self.header[column]
        for row, cells in enumerate(self.rows):
            cell = cells[column]
            try:
                value = parse_number(cell, lambda: self._decimal_marks)
            except ValueError as error:
                raise self.error(row, f"{cell!r} in column {name!r} {error}") from None
            if required and math.isnan(value):
                raise self.error(row, f"column {name!r} has no value; fill it or drop the row")
            values[row] = value
        return values

    def only(self, kept: np.ndarray) -> "Table":
        """The same table with only the rows that the mask chooses."""
        rows, lines = list(compress(self.rows, kept)), list(compress(self.lines, kept))
        return Table(self.path, self.separator, self.header, rows, lines)

    def error(self, row: int, message: str) -> ValueError:
        """An error that names the file and the line of a row."""
        return ValueError(f"{self.path}, line {self.lines[row]}: {message}")

    def _column(self, names: Sequence[str]) -> int:
        column = self.find(*names)
        if column is None:
            present = ", ".join(map(repr, self.header[:_MAX_NAMES_LISTED]))
            raise ValueError(
                f"{self.path}: no column is named {names[0]!r}; the header has {present}"
            )
        return column

    def _cells(self, column: int) -> Iterator[str]:
        return (row[column] for row in self.rows)

    @cached_property
    def _decimal_marks(self) -> set[str]:
        columns = map(self._cells, range(len(self.header)))
        return find_decimal_marks(columns) or self._likely_marks()

    def _likely_marks(self) -> set[str]:
        # Semicolons go with decimal commas, unless the table has no comma at all.
        cells = chain.from_iterable(self.rows)
        if self.separator == ";" and any("," in cell for cell in cells):
            return {","}
        return set()


def column_key(name: str) -> str:
    """What is left of a column's name without case, spaces and punctuation."""
    return re.sub(r"[\W_]+", "", name.casefold())


def read_table(path: StrPath, expect: Collection[str], *, encoding: str | None = None) -> Table:
    """Read a table with a header, separated by tabs, semicolons, commas, bars or spaces.

    The header is the line near the top that holds most of the column names in ``expect``, so a
    title may stand above it.
    """
    return parse_table(read_text(path, encoding=encoding), path, expect)


def parse_table(text: str, path: StrPath, expect: Collection[str]) -> Table:
    """As ``read_table``, for text that has been read from ``path``."""
    if not text.strip():
        raise ValueError(f"{path}: the file is empty; a table needs at least its header")
    separator, lines_above, _ = find_header(text, expect)
    rows = _filled_rows(text, separator, path, skip=lines_above)
    _, header = next(rows, (0, []))
    # A header is repeated where several tables were joined.
    names = _without_empty_end(header)
    body = [(line, cells) for line, cells in rows if _without_empty_end(cells) != names]
    if body:
        body = _without_row_names(header, body, text, path)
    _warn_of_rows_above(text, path, separator, lines_above)

    header = names
    table = Table(path, separator, header, [], [])
    for line, cells in body:
        del cells[len(_without_empty_end(cells)) :]
        if len(cells) > len(header):
            raise ValueError(
                f"{path}, line {line}: {len(cells)} cells stand under {len(header)} column names; "
                f"name every column, and quote cells that hold {separator!r} (in R, also give "
                "row.names = FALSE)"
            )
        cells += [""] * (len(header) - len(cells))
        table.rows.append(cells)
        table.lines.append(line)
    if table.rows and table.rows[-1][0].lower() in ("total", "grand total"):
        del table.rows[-1], table.lines[-1]
    return table


def _without_row_names(
    header: list[str], body: list[tuple[int, list[str]]], text: str, path: StrPath
) -> list[tuple[int, list[str]]]:
    first_line, _ = body[0]
    rows = [cells for _, cells in body]
    if has_row_names(header, rows, _line(text, first_line)):
        return [(line, cells[1:]) for line, cells in body]
    if may_hide_row_names(header, rows):
        raise ValueError(
            f"{path}, line {first_line}: each row has one cell too many, either a row name or an "
            "empty last cell; name every column (in R, give row.names = FALSE)"
        )
    return body


def _line(text: str, number: int) -> str:
    return next(islice(_LINE.finditer(text), number - 1, None))[0]


def _warn_of_rows_above(text: str, path: StrPath, separator: str, lines_above: int) -> None:
    """A title may stand above the header, but so may rows, after sorting or joining tables."""
    for number, line in enumerate(islice(_LINE.finditer(text), lines_above), 1):
        cells = [cell.strip().strip('"') for cell in line[0].split(separator)]
        n_numbers = sum(_NUMBER.fullmatch(cell) is not None for cell in cells)
        if n_numbers > 1 and not line[0].startswith("#"):
            warnings.warn(
                f"{path}, line {number}: the lines above the header, which is on line "
                f"{lines_above + 1}, were not read; if they are rows of the table, move them below",
                stacklevel=3,
            )
            return


def find_header(text: str, expect: Collection[str]) -> Header:
    """The first line, and the separator, that give the most of the expected names."""
    expected_keys = {column_key(name) for name in expect}
    top = io.StringIO(text[:_HEADER_SEARCH_CHARACTERS], newline=None)
    lines = list(islice(top, _LINES_ABOVE_HEADER + _ROWS_SAMPLED))
    best = Header(separator=",", lines_above=0, n_expected=0)
    best_fit = (-1, False)
    for lines_above, line in enumerate(lines[:_LINES_ABOVE_HEADER]):
        splits = {separator: line.split(separator) for separator in _SEPARATORS}
        below = [row for row in lines[lines_above + 1 :] if row.strip() and row != line]
        splits[" "] = space_separated_names(line, below[:_ROWS_SAMPLED])
        for separator, cells in splits.items():
            keys = [column_key(cell) for cell in cells]
            n_expected = len(expected_keys.intersection(keys))
            has_several_names = sum(map(bool, keys)) > 1
            fit = (n_expected, has_several_names)
            if fit > best_fit:
                best = Header(separator, lines_above, n_expected)
                best_fit = fit
    return best


def split_rows(text: str, separator: str, path: StrPath) -> Iterator[tuple[int, list[str]]]:
    """Yield the line number and trimmed cells of each row, less blank rows and # comments."""
    for line, cells in _filled_rows(text, separator, path, skip=0):
        yield line, _without_empty_end(cells)


def _filled_rows(
    text: str, separator: str, path: StrPath, skip: int
) -> Iterator[tuple[int, list[str]]]:
    """As `split_rows`, below the first ``skip`` lines, and with the empty cells that end a row."""
    # Raven and Audacity never quote, so a stray quotation mark must not join the next rows into one
    # cell.
    may_be_unquoted = separator == "\t"
    try:
        rows = _split_quoted(text, separator, path, skip)
        if may_be_unquoted and _has_rows_in_a_cell(rows):
            rows = _split(text, separator, path, skip, quoted=False)
    except ValueError:
        if not may_be_unquoted:
            raise
        rows = _split(text, separator, path, skip, quoted=False)

    for line, cells in rows:
        filled = _without_empty_end(cells)
        is_comment = len(filled) == 1 and filled[0].startswith("#")
        if filled and not is_comment:
            yield line, filled if separator == " " else cells  # Spaces may pad a line.


def _without_empty_end(cells: list[str]) -> list[str]:
    length = len(cells)
    while length and not cells[length - 1]:
        length -= 1
    return cells if length == len(cells) else cells[:length]


def _split_quoted(
    text: str, separator: str, path: StrPath, skip: int
) -> list[tuple[int, list[str]]]:
    try:
        return _split(text, separator, path, skip, quoted=True)
    except ValueError:
        return _split(with_doubled_quotes(text), separator, path, skip, quoted=True)


def _split(
    text: str, separator: str, path: StrPath, skip: int, *, quoted: bool
) -> list[tuple[int, list[str]]]:
    """The line number and trimmed cells of every row below the first ``skip`` lines."""
    # Most of a large table's cells repeat, such as its files and labels, and so share one string.
    trim = lru_cache(maxsize=_RECENT_CELLS)(str.strip)
    # A StringIO would copy the text at four bytes a character.
    lines = (match[0] for match in _LINE.finditer(text))
    reader = csv.reader(
        islice(lines, skip, None),
        delimiter=separator,
        quoting=csv.QUOTE_MINIMAL if quoted else csv.QUOTE_NONE,
        skipinitialspace=True,
        strict=True,
    )
    rows = []
    line = skip + 1
    try:
        for cells in reader:
            rows.append((line, [trim(cell) for cell in cells]))
            line = skip + reader.line_num + 1
    except csv.Error as error:
        raise ValueError(f"{path}, line {line}: {error}; check its quotation marks") from None
    return rows


def _has_rows_in_a_cell(rows: list[tuple[int, list[str]]]) -> bool:
    """Whether a cell of a tab-separated table holds what look like further rows."""
    cells = chain.from_iterable(cells for _, cells in rows)
    return any("\t" in cell and "\n" in cell for cell in cells)


def unguard(cell: str) -> str:
    """Take off the apostrophe that ``format_row`` puts before text that looks like a formula."""
    is_guarded = cell.startswith("'") and _FORMULA_START.match(cell)
    return cell[1:] if is_guarded else cell


def format_row(cells: Iterable[object], separator: str = ",") -> str:
    """One line of a table. Text stays text in a spreadsheet; None and NaN are left empty."""
    return separator.join([_format_cell(cell, separator) for cell in cells]) + "\n"


def _format_cell(cell: object, separator: str) -> str:
    if not isinstance(cell, str):
        is_nan = isinstance(cell, float | np.floating) and math.isnan(cell)
        return "" if cell is None or is_nan else str(cell)
    if _FORMULA_START.match(cell):
        cell = "'" + cell
    if separator == "\t":
        return _BREAKS.sub(" ", cell)
    if _NEEDS_QUOTES.search(cell):
        return '"' + cell.replace('"', '""') + '"'
    return cell


def write_table(path: StrPath, header: Sequence[str], rows: Iterable[Iterable[object]]) -> None:
    """Write a CSV file row by row, atomically."""
    write_text(path, map(format_row, chain([header], rows)))
