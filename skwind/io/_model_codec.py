"""Estimators to plain JSON values and back, building nothing but the classes listed here."""

import inspect
import math
import os
from importlib import import_module
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, clone
from sklearn.preprocessing import LabelBinarizer

from skwind._audio.files import MAX_SAMPLE_RATE
from skwind._bands.target import Node
from skwind._bands.transformer import BandTransformer
from skwind._detection.protocol import best_model
from skwind._runtime.digest import LOCAL_PARAMETERS
from skwind._validation.parameters import check_number
from skwind.io._model_arrays import (
    DTYPES,
    dtype_name,
    from_items,
    from_tight,
    is_packed,
    pack,
    unpack,
)
from skwind.io._trees import TREE_CLASSES, saved_trees

# Each of these predicts or transforms from its parameters and its public fitted attributes alone.
_CLASSES = {
    "skwind": (
        *("WaveletPacketTransformer", "FilterbankTransformer", "NoiseFloorRegressor"),
        *("LogSpectralSubtractor", "ChangepointDetector", "ThresholdDetector", "BandStatistics"),
        *("EventClassifier", "WaveletShrinkageDenoiser", "WindDenoiser"),
        *("FrameClassifier", "ConvolutionalNetwork", "ContextFeatures", "CallRecogniser"),
        *("EmbeddingTransformer", "TemplateMatcher"),
    ),
    "skwind.io._avianz_recogniser": ("AviaNZRecogniser",),
    "skwind._recogniser.rescoring": ("EmbeddingRescorer",),
    "skwind._recogniser.legacy": ("EmbeddingVerifier",),
    "skwind.io._trees": ("SavedTrees",),
    "sklearn.pipeline": ("Pipeline", "FeatureUnion"),
    "sklearn.preprocessing": ("StandardScaler", "MinMaxScaler", "MaxAbsScaler", "RobustScaler"),
    "sklearn.decomposition": ("PCA",),
    "sklearn.linear_model": ("LogisticRegression", "SGDClassifier"),
    "sklearn.discriminant_analysis": (
        "LinearDiscriminantAnalysis",
        "QuadraticDiscriminantAnalysis",
    ),
    "sklearn.naive_bayes": ("GaussianNB",),
    "sklearn.svm": ("LinearSVC",),
    "sklearn.neural_network": ("MLPClassifier",),
    **TREE_CLASSES,  # Once fitted, these are saved as SavedTrees.
}
_MODULE_OF = {name: module for module, names in _CLASSES.items() for name in names}
_TREE_NAMES = set(chain.from_iterable(TREE_CLASSES.values()))
# The fitted attributes of scikit-learn's estimators that a prediction multiplies by or adds.
_COEFFICIENTS = ("coef_", "intercept_", "coefs_", "intercepts_", "scale_", "components_")


def encode(value: object) -> Any:
    """A JSON value. What JSON lacks becomes an object whose first key says what it is."""
    if isinstance(value, np.random.RandomState):
        return None  # It is used only in fitting, and fitting again would not repeat its numbers.
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float) and not math.isfinite(value):
        return {"float": str(value)}
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, Node):
        return {"node": encode([value.level, value.index])}
    if isinstance(value, list):
        return [encode(item) for item in value]
    if isinstance(value, tuple | range):
        return {"tuple": encode(list(value))}
    if isinstance(value, dict):
        return {"dict": [encode(list(pair)) for pair in value.items()]}
    if isinstance(value, np.ndarray) and dtype_name(value) in DTYPES:
        return _encode_array(value)
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, pd.DataFrame):
        return {"table": encode(value.to_dict("tight"))}
    if isinstance(value, BaseEstimator):
        return _encode_estimator(value)
    raise _unsupported(value)


def _encode_array(array: np.ndarray) -> dict[str, Any]:
    form = {"dtype": dtype_name(array), "shape": array.shape}
    if is_packed(array):
        return {"packed": pack(array), **form}
    return {"array": encode(array.ravel().tolist()), **form}


def _encode_estimator(estimator: BaseEstimator) -> dict[str, Any]:
    estimator = best_model(estimator)
    name = type(estimator).__name__
    if name not in _MODULE_OF or _known_class(name) is not type(estimator):
        raise _unsupported(estimator)
    if name in _TREE_NAMES and hasattr(estimator, "classes_"):
        return _encode_estimator(saved_trees(estimator))
    parameters = estimator.get_params(deep=False)
    _check_transformers(parameters)

    encoded_parameters = {}
    for key, value in parameters.items():
        if key not in LOCAL_PARAMETERS:
            encoded_parameters[key] = encode(value)
    fitted = {}
    for key, value in sorted(vars(estimator).items()):
        if _is_fitted_name(key):
            fitted[key] = encode(value)
    return {"class": name, "parameters": encoded_parameters, "fitted": fitted}


def _check_transformers(parameters: dict[str, Any]) -> None:
    """Refuse a FeatureUnion or a Pipeline with a step that could not transform once loaded."""
    all_but_last_step = parameters.get("steps", [])[:-1]
    for _, step in parameters.get("transformer_list") or all_but_last_step:
        if type(step).__name__ == "LinearDiscriminantAnalysis":  # Its projection is private state.
            raise ValueError(
                "a LinearDiscriminantAnalysis can be saved as JSON only as a classifier; "
                "use PCA in its place, or keep the model with skops or joblib"
            )


def _unsupported(value: object) -> ValueError:
    theirs = [name for name in _MODULE_OF if _is_scikit_learns(name)]
    return ValueError(
        f"a {type(value).__name__} cannot be saved as JSON. A model may hold plain values, "
        f"skwind's estimators, and {', '.join(theirs)}. Keep any other model with skops or joblib."
    )


def decode(value: Any) -> Any:
    """The inverse of ``encode``."""
    match value:
        case list():
            return [decode(item) for item in value]
        case {"class": str(name), "parameters": dict(parameters), "fitted": dict(fitted)}:
            return _decode_estimator(name, parameters, fitted)
        case {"float": "nan" | "inf" | "-inf" as text}:
            return float(text)
        case {"node": [level, index]}:
            return Node(level, index)
        case {"tuple": list(items)}:
            return tuple(decode(items))
        case {"dict": list(pairs)}:
            return dict(decode(pairs))
        case {"array": list(items), "dtype": str(dtype), "shape": list(shape)} if dtype in DTYPES:
            return from_items(decode(items), dtype, shape)
        case {"packed": str(text), "dtype": str(dtype), "shape": list(shape)} if dtype in DTYPES:
            return unpack(text, dtype, shape)
        case {"table": dict(table)}:
            return from_tight(decode(table))
        case dict():
            raise ValueError(f"an object with the keys {list(value)[:5]} has no meaning here")
    return value


def _decode_estimator(
    name: str, parameters: dict[str, Any], fitted: dict[str, Any]
) -> BaseEstimator:
    if name not in _MODULE_OF:
        raise ValueError(f"{name!r} is not one of the classes that a model may hold")
    settings = _decode_parameters(name, parameters)
    estimator = _known_class(name)(**settings)
    if fitted:
        _restore_fitted(estimator, name, fitted)

    # These settings decide how much memory a prediction takes, and the file may have been edited.
    if settings.get("sample_rate") is not None:
        check_number("sample_rate", settings["sample_rate"], 1, MAX_SAMPLE_RATE, closed=True)
    if isinstance(estimator, BandTransformer):
        clone(estimator).fit(["any.wav"])  # Fitting checks the parameters, and reads no file.
    return estimator


def _decode_parameters(name: str, parameters: dict[str, Any]) -> dict[str, Any]:
    settings = {}
    for key, value in parameters.items():
        # A cache folder named in the file would be a way to load pickles.
        if key not in LOCAL_PARAMETERS:
            settings[key] = decode(value)
    if not _is_scikit_learns(name):
        return settings
    # scikit-learn's releases add and drop options for fitting. What was learnt stays valid.
    known = inspect.signature(_known_class(name)).parameters
    return {key: value for key, value in settings.items() if key in known}


def _restore_fitted(estimator: BaseEstimator, name: str, fitted: dict[str, Any]) -> None:
    """Give the estimator its fitted attributes, and check them."""
    for key, value in fitted.items():
        if not _is_fitted_name(key):
            raise ValueError(f"{key!r} is not the name of a fitted attribute of {name}")
        vars(estimator)[key] = decode(value)
    if name in _TREE_NAMES:
        raise ValueError(f"a fitted {name} is stored as SavedTrees")
    if name == "MLPClassifier":
        # Its predict turns probabilities into classes with this private helper.
        estimator._label_binarizer = LabelBinarizer().fit(estimator.classes_)
    if _is_scikit_learns(name):
        _check_numbers(estimator)
    if hasattr(estimator, "_check_fitted_values"):
        estimator._check_fitted_values()


def _check_numbers(estimator: BaseEstimator) -> None:
    """An edited coefficient would otherwise fail, or give no events, only once there is a call."""
    for name in _COEFFICIENTS:
        value = vars(estimator).get(name)
        arrays = value if isinstance(value, list) else [value]  # A network has one for each layer.
        for array in arrays:
            if array is None:
                continue
            numbers = np.asarray(array)
            if numbers.dtype.kind not in "fiu" or not np.isfinite(numbers).all():
                raise ValueError(f"{type(estimator).__name__}'s {name} must hold finite numbers")


def _is_scikit_learns(name: str) -> bool:
    return _MODULE_OF[name].startswith("sklearn")


def _known_class(name: str) -> type[BaseEstimator]:
    return getattr(import_module(_MODULE_OF[name]), name)


def _is_fitted_name(name: str) -> bool:
    return name.endswith("_") and not name.startswith("_")
