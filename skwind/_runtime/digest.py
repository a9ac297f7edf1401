"""Hash a model by its content, so that a cache or a resumed run can tell whether it has changed."""

import functools
import hashlib
import inspect
import json
import site
import sys
import sysconfig
import uuid
import warnings
from collections.abc import Callable, Iterator
from contextlib import suppress
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import joblib
import numpy as np
from sklearn.base import BaseEstimator

# These describe a machine, not a model.
LOCAL_PARAMETERS = ("memory", "n_jobs")
_LIBRARY_FOLDERS = (
    sysconfig.get_path("stdlib"),
    site.getusersitepackages(),
    *site.getsitepackages(),
)


def content_digest(value: object, encode: Callable[[object], Any] | None = None) -> str:
    """A hash that changes when a value's settings, fitted state, or the user's code in it do.

    ``encode`` gives the JSON value of whatever can be saved, and raises ValueError for the rest.
    With it, the hash is the same for a model that has been saved and loaded.
    """

    def describe(part: object, parents: list[int]) -> Any:
        if part is None or isinstance(part, str | int | float):
            return part
        if id(part) in parents:
            return "itself"
        if encode is not None:
            # If it holds something that cannot be saved, its parts are taken one by one.
            with suppress(ValueError, RecursionError):
                return encode(part)
        return [describe(inner, [*parents, id(part)]) for inner in _parts(part)]

    return hashlib.sha256(json.dumps(describe(value, [])).encode()).hexdigest()


def _parts(value: Any) -> Iterator[object]:
    """The parts of a value that determine its behaviour."""
    if isinstance(value, ModuleType):
        yield value.__name__
    elif isinstance(value, type):
        yield from _class_parts(value)
    elif isinstance(value, FunctionType):
        yield from _function_parts(value)
    elif isinstance(value, CodeType):
        # Not the file's name or the lines' numbers: running a notebook's cell again changes those.
        yield from (value.co_code.hex(), value.co_consts, value.co_names)
    elif isinstance(value, functools.partial):
        yield from (value.func, value.args, value.keywords)
    elif isinstance(value, MethodType):
        yield from (value.__func__, value.__self__)
    elif isinstance(value, staticmethod | classmethod):
        yield value.__func__
    elif isinstance(value, property):
        yield value.fget
    elif isinstance(value, dict):
        yield from sorted(value.items(), key=lambda item: repr(item[0]))
    elif isinstance(value, set | frozenset):
        yield sorted(map(repr, value))
    elif isinstance(value, list | tuple) or getattr(value, "dtype", None) == np.dtype(object):
        yield from np.ravel(value) if isinstance(value, np.ndarray) else value
    elif isinstance(value, BaseEstimator):
        yield type(value)
        yield {name: part for name, part in vars(value).items() if name not in LOCAL_PARAMETERS}
    elif hasattr(value, "__wrapped__"):  # as a cached or a compiled function has
        yield value.__wrapped__
    elif hasattr(value, "__dict__") and not _is_installed(type(value)):
        yield from (type(value), vars(value))
    else:
        yield _pickled(value)


def _class_parts(cls: type) -> Iterator[object]:
    """Its name, and then its package's version or else its bases and its members."""
    yield cls.__qualname__
    if _is_installed(cls):
        yield _module_and_version(cls)
    else:
        yield cls.__bases__
        yield {name: part for name, part in vars(cls).items() if _is_behaviour(name, part)}


def _function_parts(function: FunctionType) -> Iterator[object]:
    """Its name, its code, and every value that the code reads from outside itself."""
    is_installed = _is_installed(function)
    yield function.__qualname__
    if is_installed:
        yield _module_and_version(function)
    yield from (function.__code__, function.__defaults__, function.__kwdefaults__)
    yield [cell.cell_contents for cell in function.__closure__ or ()]
    if is_installed:
        return

    names = set(_names_in(function.__code__))
    used_globals = _named(names, function.__globals__)
    yield used_globals
    # Of a module of the user's own, as in helpers.clean(x), the members that are named.
    for _, module in sorted(used_globals.items()):
        if isinstance(module, ModuleType) and not _is_library(module.__name__):
            yield _named(names, vars(module))


def _module_and_version(definition: type | FunctionType) -> tuple[str, str]:
    package_name, _, _ = definition.__module__.partition(".")
    version = getattr(sys.modules[package_name], "__version__", "")
    return definition.__module__, str(version)


def _named(names: set[str], namespace: dict[str, object]) -> dict[str, object]:
    return {name: namespace[name] for name in names if name in namespace}


def _names_in(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names_in(constant)


def _is_behaviour(name: str, member: object) -> bool:
    """Whether a class member was written by its author, not added by Python or scikit-learn."""
    if name.startswith(("__", "_abc", "_sklearn", "_metadata_request")):
        return inspect.isfunction(member)
    return not (name.startswith("set_") and name.endswith("_request"))


def _is_installed(definition: type | FunctionType) -> bool:
    """Whether a class or a function comes with a package, whose version then stands for it."""
    return _is_library(definition.__module__ or "")


def _is_library(name: str) -> bool:
    if name.partition(".")[0] in ("skwind", *sys.builtin_module_names):
        return True
    file = getattr(sys.modules.get(name), "__file__", None) or ""
    return name != "__main__" and file.startswith(_LIBRARY_FOLDERS)


def _pickled(value: object) -> str:
    try:
        return str(joblib.hash(value))
    except Exception:  # Pickling can fail in any way, as it does for an open network.
        warnings.warn(
            f"the model holds a {type(value).__name__}, whose content cannot be read, so earlier "
            "results cannot be reused; to reuse them, make that object inside the function that "
            "uses it",
            stacklevel=2,
        )
        return uuid.uuid4().hex
