"""Models as versioned JSON."""

import json
import os
import re
from pathlib import Path, PureWindowsPath
from typing import Any

import sklearn

from skwind import __version__
from skwind._detection.protocol import best_model, estimators_within
from skwind._embed.birdnet import BIRDNET, BIRDNET_CHECKSUM
from skwind._embed.transformer import EmbeddingTransformer
from skwind._validation.types import Model, StrPath
from skwind.io._avianz_recogniser import read_recogniser
from skwind.io._model_codec import decode, encode
from skwind.io._model_size import check_decoded_size, check_text_size
from skwind.io._text import parse_json, read_text, write_text

FORMAT = "skwind model"
# Version 1 lacks packed arrays, and 2 lacks a recogniser's calibration. Both still load.
VERSION = 3
MAX_MODEL_MB = 50

# A JSON list of numbers and constants, as json.dumps spreads it over lines.
_FLAT_LIST = re.compile(r'\[\n[^\[\]{}"]*\]')


def save_model(model: Model, path: StrPath) -> None:
    """Save a model as readable JSON, which is safe to share and is read by every later release.

    Parameters
    ----------
    model : estimator
        A Pipeline or any of skwind's estimators, with scikit-learn's scalers, linear or Gaussian
        classifiers, forests, gradient boosting or MLP if you like. Of a fitted search, the best
        estimator is saved. ``memory`` and ``n_jobs`` are left out.
    path : str or path
        The file to write or replace.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import numpy as np
    >>> from skwind import make_detector
    >>> detector = make_detector((1500, 2250)).fit([np.zeros(16000)])
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     save_model(detector, pathlib.Path(folder, "kiwi.json"))
    ...     load_model(pathlib.Path(folder, "kiwi.json"))[1].target
    (1500, 2250)
    """
    model = best_model(model)
    if not hasattr(model, "get_params"):
        raise ValueError(
            f"model must be an estimator, not {type(model).__name__}; call save_model(model, path)"
        )
    document = {
        "format": FORMAT,
        "version": VERSION,
        "written_by": {"skwind": __version__, "scikit-learn": sklearn.__version__},
        "model": encode(model),
    }
    text = json.dumps(document, indent=2, ensure_ascii=False, allow_nan=False)
    text = _FLAT_LIST.sub(lambda flat: "[" + " ".join(flat[0][1:-1].split()) + "]", text)
    if len(text.encode(errors="replace")) >= MAX_MODEL_MB * 10**6:
        raise ValueError(
            f"the model is over the limit of {MAX_MODEL_MB} MB; use fewer or shallower trees, or "
            "keep it with joblib"
        )
    _check_size(text, document["model"], path)
    write_text(path, [text, "\n"])


def is_saved_model(path: StrPath) -> bool:
    """Whether `save_model` wrote this file, though it may have been edited or cut short since."""
    try:
        return f'"{FORMAT}"' in read_text(path, encoding="latin-1", limit_mb=MAX_MODEL_MB)
    except (ValueError, OSError):
        return False


def load_model(path: StrPath) -> Any:
    """Load a model that `save_model` or ``skwind train`` wrote, or an AviaNZ recogniser.

    Only known classes are built, and nothing in the file is run.

    Parameters
    ----------
    path : str or path
        The JSON file. A recogniser must be of the changepoint kind; a warning says if it has a
        neural network, which is not run.

    Returns
    -------
    estimator
        As it was saved. A recogniser is ready to ``predict``, and labels events by call type.

    Examples
    --------
    See `save_model`.
    """
    text = read_text(path, limit_mb=MAX_MODEL_MB)
    _check_size(text, None, path)
    document = parse_json(text, path, "a model")
    if isinstance(document, dict) and "Filters" in document:
        return read_recogniser(document, path)
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise ValueError(
            f"{path}: this JSON is neither a skwind model nor an AviaNZ recogniser; "
            "make a model with 'skwind train' or save_model"
        )
    version = document.get("version")
    if type(version) is int and version > VERSION:
        raise ValueError(
            f"{path}: the model is in format version {version}, which is newer than the "
            f"{VERSION} that skwind {__version__} reads; upgrade skwind"
        )
    try:
        if type(version) is not int or version < 1:
            raise ValueError(f"its format version is {version!r}")
        check_decoded_size(document.get("model"))
        model = decode(document.get("model"))
        if not hasattr(model, "get_params"):
            raise ValueError("it holds no estimator")
    except (
        ValueError,
        TypeError,
        KeyError,
        AttributeError,
        OverflowError,
        RecursionError,
    ) as error:
        raise ValueError(
            f"{path}: the model cannot be built ({str(error).rstrip('.')}); if a later skwind "
            "wrote it, upgrade, and otherwise correct that value or save it again"
        ) from error
    _find_networks(model, Path(path).absolute().parent)
    return model


def _check_size(text: str, encoded: Any, path: StrPath) -> None:
    try:
        check_text_size(text)
        check_decoded_size(encoded)
    except ValueError as error:
        raise ValueError(
            f"{path}: {error}; use fewer or shallower trees, or a filterbank with a shorter window "
            "or fewer bands, or keep the model with joblib"
        ) from None


def _find_networks(model: Model, folder: Path) -> None:
    """A network's file that is not where it was may have been moved along with the model's."""
    for step in estimators_within(model):
        if isinstance(step, EmbeddingTransformer) and isinstance(step.model, str):
            if step.model == BIRDNET or os.path.exists(step.model):
                continue
            beside = folder / PureWindowsPath(step.model).name  # This splits at either slash.
            if getattr(step, "checksum_", None) == BIRDNET_CHECKSUM and step.sample_rate is None:
                step.model = str(beside) if beside.is_file() else BIRDNET  # Any copy will do.
            elif beside.is_file():
                step.model = str(beside)
