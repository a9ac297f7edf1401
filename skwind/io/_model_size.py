"""The limit on the memory that loading a model takes, checked before any array is built."""

import math
from collections.abc import Iterator
from typing import Any

from skwind._bands.filterbank import FilterbankTransformer
from skwind._validation.parameters import is_number

MAX_LOADED_MB = 600

_NUMBER_BYTES = 8  # Narrower types count as much, since checking and predicting widen them.
_CHARACTER_BYTES = 4  # NumPy also pads every text in an array to the length of the longest.
_JSON_VALUE_BYTES = 100  # an upper bound for a Python list or number, and the reference to it
_FILTERBANK_WEIGHT_BYTES = 50  # at the peak of building a mel filterbank, which takes the most


def check_text_size(text: str) -> None:
    """Refuse JSON that has too many values to be parsed within the limit."""
    n_values = sum(map(text.count, ",[{"))
    _check(n_values * _JSON_VALUE_BYTES)


def check_decoded_size(encoded: Any) -> None:
    """Refuse an encoded model whose arrays would together be over the limit."""
    _check(_decoded_bytes(encoded))


def _check(n_bytes: int) -> None:
    if n_bytes > MAX_LOADED_MB * 10**6:
        raise ValueError(
            f"loading it would take {n_bytes // 10**6} MB of memory, which is over the limit of "
            f"{MAX_LOADED_MB} MB"
        )


def _decoded_bytes(value: Any) -> int:
    match value:
        case {"packed": str(), "shape": [*shape], **rest}:
            n_numbers = math.prod(abs(int(size)) for size in shape)
            return n_numbers * _NUMBER_BYTES + _decoded_bytes(rest)
        case {"class": "FilterbankTransformer", "parameters": dict(settings), **rest}:
            return _filterbank_bytes(settings) + _decoded_bytes([settings, rest])
        case dict():
            return sum(map(_decoded_bytes, value.values()))
        case list():
            # Any list may be made an array, if not by decoding then by the estimator that has it.
            items = list(_flattened(value))
            longest = max((len(item) for item in items if isinstance(item, str)), default=0)
            item_bytes = max(_NUMBER_BYTES, longest * _CHARACTER_BYTES)
            return len(items) * item_bytes + sum(map(_decoded_bytes, items))
    return 0


def _filterbank_bytes(settings: dict[str, Any]) -> int:
    """Loading builds the weights, of which each band has one for each sample of a window."""
    defaults = FilterbankTransformer().get_params()
    sizes = [settings.get(name, defaults[name]) for name in ("sample_rate", "window", "n_bands")]
    if not all(map(is_number, sizes)):
        return 0  # The step's own checks refuse it.
    return int(abs(math.prod(sizes))) * _FILTERBANK_WEIGHT_BYTES


def _flattened(items: list[Any]) -> Iterator[Any]:
    for item in items:
        match item:
            case list(inner):
                yield from _flattened(inner)
            case {"tuple": list(inner)} if len(item) == 1:
                yield from _flattened(inner)
            case _:
                yield item
