"""A few calls of a label, as pictures and sound that lie within the page."""

import io
import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd
import soundfile

from skwind.report._charts import data_address
from skwind.review import Review
from skwind.review._playback import speed_for

_PICTURE = (336, 168)  # pixels: twice the size that it is shown at
_CONTEXT = 0.6  # of a call's length, and of its bandwidth, on either side of it
_LONGEST = 12.0  # seconds of playing
_SHORTEST = 1.0  # A briefer sound is hard to make out.
_FORMAT, _MEDIA_TYPE = "MP3", "audio/mpeg"  # small, and played by every browser


@dataclass(frozen=True)
class ExampleCall:
    """One event, with the addresses of its picture and its sound."""

    event: pd.Series
    picture: str
    sound: str
    seconds: float
    """How many seconds of the recording are shown."""
    band: tuple[float, float] | None
    speed: float


def example_calls(
    review: Review, events: pd.DataFrame, rows: np.ndarray, number: int
) -> tuple[list[ExampleCall], str]:
    """Calls among these rows from the highest score to the lowest, and why any cannot be shown.

    The best calls alone would make the counts look surer than they are.
    """
    ranked = rows[np.argsort(-events["score"].to_numpy()[rows], kind="stable")]
    ranks = np.linspace(0, len(ranked) - 1, min(number, len(ranked))).round().astype(int)
    examples, trouble = [], ""
    for _, event in events.iloc[ranked[ranks]].iterrows():
        try:
            examples.append(_example(review, event))
        except (ValueError, OSError) as error:
            trouble = str(error)
    if trouble:
        warnings.warn(f"Example calls are missing from the page: {trouble}", stacklevel=2)
    return examples, trouble


def _example(review: Review, event: pd.Series) -> ExampleCall:
    speed = speed_for(event["low"], event["high"])
    length = event["end"] - event["start"]
    context = max(_CONTEXT * length, (_SHORTEST * speed - length) / 2)
    seconds = min(length + 2 * context, _LONGEST * speed)
    start = event["start"] - min(context, seconds / 4 + max(0, seconds / 4 - length / 2))
    segment = event["file"], start, start + seconds

    band = None
    if event["high"] > event["low"]:
        room = _CONTEXT * (event["high"] - event["low"])
        band = max(0.0, event["low"] - room), event["high"] + room
    picture = review.spectrogram(*segment, *band or (None, None), size=_PICTURE)

    sound = io.BytesIO()
    soundfile.write(sound, *review.sound(*segment, speed=speed), format=_FORMAT)
    return ExampleCall(
        event=event,
        picture=data_address(picture, "image/png"),
        sound=data_address(sound.getvalue(), _MEDIA_TYPE),
        seconds=seconds,
        band=band,
        speed=speed,
    )
