"""Sonic Visualiser's layers of boxes, regions or instants, as .svl files."""

import math
import re
from xml.etree import ElementTree

import pandas as pd

from skwind.io._events import Row, annotations_from_rows
from skwind.io._formats.base import Format, Source

# The root element, after any declarations and comments.
_OPENING = re.compile(r"(\s*<[?!][^>]*>)*\s*<sv\b")
_CHARACTERS_SEARCHED = 2000


def _read(source: Source) -> pd.DataFrame:
    if "<!ENTITY" in source.text:  # Sonic Visualiser writes none, and they can expand without end.
        raise ValueError(f"{source.path}: this XML defines entities; export the layer again")
    try:
        rows = _rows(ElementTree.fromstring(source.text.strip()))
    except (ElementTree.ParseError, KeyError, ValueError, ZeroDivisionError) as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else error
        raise ValueError(
            f"{source.path}: not a layer of Sonic Visualiser ({cause}); export it again"
        ) from None
    return annotations_from_rows(rows)


def _rows(root: ElementTree.Element) -> list[Row]:
    """A layer's model says what its points mean, and names the dataset that holds them."""
    points = {dataset.get("id"): dataset.findall("point") for dataset in root.iter("dataset")}
    rows = []
    for model in root.iter("model"):
        for point in points.get(model.get("dataset"), []):
            rows.append(_row(point, model))
    described = {model.get("dataset") for model in root.iter("model")}
    if any(points[dataset] for dataset in points.keys() - described):
        raise ValueError("some of its points have no model to give their sample rate")
    return rows


def _row(point: ElementTree.Element, model: ElementTree.Element) -> Row:
    rate = float(model.attrib["sampleRate"])
    start = float(point.attrib["frame"])
    end = start + float(point.get("duration", 0))
    if not 0 <= start / rate <= end / rate < math.inf:
        raise ValueError(f"a point runs from frame {start:g} to {end:g}")
    low = high = math.nan
    if model.get("subtype") == "box":  # In other layers, the value is no frequency.
        low = float(point.attrib["value"])
        high = low + float(point.attrib["extent"])
    return start / rate, end / rate, low, high, point.get("label", "").strip()


FORMAT = Format(
    name="sonic_visualiser",
    recognises=lambda text: _OPENING.match(text[:_CHARACTERS_SEARCHED]) is not None,
    read=_read,
    suffixes=(".svl",),
)
