"""Write the calls that a recogniser located in its clips as a results folder, to be reviewed."""

import pandas as pd
from sklearn.base import BaseEstimator

from skwind._validation.types import Recordings, StrPath
from skwind.batch._run.detect import detect_files

_COLUMNS = ["start", "end", "low", "high", "score", "label"]


class _LocatedCalls:
    """Acts as a model, and gives each file's rows of ``calls`` as its events."""

    def __init__(self, calls: pd.DataFrame) -> None:
        self.calls = calls.assign(score=1.0)

    def predict(self, X: Recordings) -> list[pd.DataFrame]:
        # A run first tries its model on an array, which holds no located call.
        names = [path if isinstance(path, str) else "" for path in X]
        return [self.calls.loc[self.calls["file"] == name, _COLUMNS] for name in names]


def write_located_calls(model: BaseEstimator, folder: StrPath) -> None:
    """``model`` comes from `train_model`, which names the file of each located call."""
    calls = getattr(model, "located_calls_", pd.DataFrame())
    if calls.empty:
        raise ValueError(
            f"the model is saved, but {folder} was not written: only a recogniser that learns from "
            "clips or other weak labels locates calls"
        )
    detect_files(_LocatedCalls(calls), list(calls["file"].unique()), folder)
