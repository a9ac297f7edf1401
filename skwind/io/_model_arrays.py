"""Arrays and tables as JSON values: lists that can be read, but large arrays packed."""

import base64
import math
import zlib
from typing import Any

import numpy as np
import pandas as pd

DTYPES = {"bool", "str", "object", "float32", "float64"}
DTYPES |= {f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)}
_LONGEST_LIST = 256
_BEST_COMPRESSION = 1032  # Deflate codes at most 258 bytes in two bits.
_BLOCK_BYTES = 2**22


def dtype_name(array: np.ndarray) -> str:
    """As it is written in a model."""
    return "str" if array.dtype.kind == "U" else array.dtype.name


def is_packed(array: np.ndarray) -> bool:
    """Whether the array is stored by `pack`."""
    return array.size > _LONGEST_LIST and array.dtype.kind in "biuf"


def pack(array: np.ndarray) -> str:
    """The little-endian bytes in row order, compressed by zlib and written in Base64."""
    stored = np.ascontiguousarray(array, array.dtype.newbyteorder("<"))
    return base64.b64encode(zlib.compress(stored.tobytes())).decode("ascii")


def unpack(text: str, dtype: str, shape: list[Any]) -> np.ndarray:
    """The inverse of `pack`."""
    stored = np.dtype(dtype).newbyteorder("<")
    size = math.prod(map(int, shape)) * stored.itemsize
    compressed = base64.b64decode(text, validate=True)
    if stored.kind not in "biuf" or not 0 < size <= _BEST_COMPRESSION * len(compressed):
        raise ValueError(f"a packed array of {dtype} is damaged: it cannot have the shape {shape}")
    data = np.empty(size, np.uint8)
    stream = zlib.decompressobj()
    filled = 0
    try:
        # In blocks, so that the array is never held twice.
        while filled < size and (block := stream.decompress(compressed, _BLOCK_BYTES)):
            data[filled : filled + len(block)] = np.frombuffer(block, np.uint8)[: size - filled]
            filled += len(block)
            compressed = stream.unconsumed_tail
        has_more = bool(stream.decompress(compressed, 1))
    except zlib.error as error:
        raise ValueError(f"a packed array is damaged: {error}") from None
    if filled != size or has_more:
        raise ValueError(f"a packed array does not fill its shape, {shape}")
    return data.view(stored).astype(dtype, copy=False).reshape(shape)


def from_items(items: list[Any], dtype: str, shape: list[Any]) -> np.ndarray:
    """An array from the flat list of its items."""
    if dtype == "object":  # np.array would unpack any item that is itself an array.
        return np.fromiter(items, object, len(items)).reshape(shape)
    allowed = str if dtype == "str" else int | float
    if not all(isinstance(item, allowed) for item in items):
        raise ValueError(f"an array of {dtype} holds a value of another type")
    return np.array(items, dtype).reshape(shape)


def from_tight(table: dict[str, Any]) -> pd.DataFrame:
    """A table from pandas' "tight" form, which must list every cell: pandas would fill in any."""
    rows = table["data"]
    is_full = _is_grid(rows, len(table["columns"])) and len(rows) == len(table["index"])
    for labels, names in (("index", "index_names"), ("columns", "column_names")):
        n_levels = len(table[names])
        is_full &= isinstance(table[labels], list)
        is_full &= n_levels == 1 or _is_grid(table[labels], n_levels)
    if not is_full:
        raise ValueError("a table does not have a value for each of its rows and columns")
    return pd.DataFrame.from_dict(table, "tight")


def _is_grid(rows: object, width: int) -> bool:
    if not isinstance(rows, list):
        return False
    return all(isinstance(row, list | tuple) and len(row) == width for row in rows)
