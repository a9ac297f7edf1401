"""Tables that are not text: Excel workbooks, and the Parquet files that BirdNET can write."""

import os
import re
import zipfile
from collections.abc import Iterable, Mapping, Sequence
from contextlib import closing
from itertools import chain, count, islice
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from skwind._validation.types import StrPath
from skwind.io._tables import format_row
from skwind.io._text import MAX_TABLE_MB, read_text

if TYPE_CHECKING:
    from openpyxl.worksheet._write_only import WriteOnlyWorksheet

_MAX_ROWS = 1_048_575  # below a sheet's header
_MAX_UNPACKED_BYTES = 4 * MAX_TABLE_MB * 10**6  # XML takes more room than the same table as text.
_NOT_XML = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")

Sheet = tuple[Sequence[str], Iterable[Iterable[object]]]  # its header and its rows


def read_table_texts(path: StrPath, encoding: str | None) -> dict[str, str]:
    """The text of each table in a file, by what a message calls it. There is at least one.

    A Parquet file, and each sheet of a workbook that is not empty, are turned into CSV.
    """
    name = os.fspath(path)
    suffix = Path(path).suffix.lower()
    if suffix not in (".xlsx", ".parquet") or not Path(path).is_file():
        return {name: read_text(path, encoding=encoding)}
    try:
        if suffix == ".parquet":
            return {name: pd.read_parquet(path).to_csv(index=False)}
        sheets = _sheet_texts(path)
    except ImportError:
        raise ValueError(
            f"{path}: a Parquet file needs pyarrow; run: python -m pip install pyarrow"
        ) from None
    except Exception as error:  # Each library has exceptions of its own.
        raise ValueError(f"{path}: cannot be read ({error}); save it as CSV") from error
    if len(sheets) < 2:
        return {name: "".join(sheets.values())}
    return {f"{name}, sheet {title!r}": text for title, text in sheets.items()}


def _sheet_texts(path: StrPath) -> dict[str, str]:
    """Each sheet that holds anything, by its title."""
    import openpyxl

    with zipfile.ZipFile(path) as archive:
        unpacked_bytes = sum(entry.file_size for entry in archive.infolist())
    if unpacked_bytes > _MAX_UNPACKED_BYTES:
        raise ValueError("the workbook is too large")
    texts = {}
    n_characters = 0
    with closing(openpyxl.load_workbook(path, read_only=True, data_only=True)) as book:
        for sheet in book.worksheets:
            # Otherwise only the range that the sheet states is read, and R's openxlsx states A1.
            sheet.reset_dimensions()
            lines = []
            for row in sheet.iter_rows(values_only=True):
                # A row's last cells may be empty, and are then there only for their style.
                lines.append(format_row(row).rstrip(",\n") + "\n")
                n_characters += len(row) + len(lines[-1])
                if n_characters > MAX_TABLE_MB * 10**6:
                    raise ValueError("the workbook is too large")
            text = "".join(lines)
            if text.strip():
                texts[sheet.title] = text
    return texts


def write_workbook(path: Path, sheets: Mapping[str, Sheet]) -> None:
    """Write a sheet for each title, and more where its rows outnumber Excel's limit."""
    import openpyxl
    from openpyxl.cell import WriteOnlyCell

    def cell(sheet: "WriteOnlyWorksheet", value: object) -> object:
        if not isinstance(value, str):
            return None if pd.isna(value) else value
        text = WriteOnlyCell(sheet, _NOT_XML.sub("\ufffd", value))
        text.data_type = "s"  # Text that starts with = would otherwise be a formula.
        return text

    book = openpyxl.Workbook(write_only=True)
    for title, (header, rows) in sheets.items():
        rows_left = iter(rows)
        for part in count(1):
            next_row = list(islice(rows_left, 1))  # empty if there is none
            if part > 1 and not next_row:
                break
            sheet = book.create_sheet(title if part == 1 else f"{title} {part}")
            sheet.freeze_panes = "A2"
            for row in chain([header], next_row, islice(rows_left, _MAX_ROWS - 1)):
                sheet.append([cell(sheet, value) for value in row])
    book.save(path)
