"""Compile numeric kernels with numba, all with the same options."""

import logging
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core import event

Function = TypeVar("Function", bound=Callable[..., Any])

# Sums may be reordered, which lets loops vectorise; infinities and NaN keep their meaning.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract", "arcp", "nsz"},
}


def kernel(function: Function) -> Function:
    """Compile ``function`` on first use, without the GIL, and cache the result on disk.

    numba caches beside the source, or in the user's cache folder if that is read-only. Where
    neither can be written, each process compiles for itself.
    """
    try:
        return cast(Function, numba.njit(cache=True, **_OPTIONS)(function))
    except RuntimeError:
        return cast(Function, numba.njit(**_OPTIONS)(function))


class _FirstCompilation(event.Listener):
    """Explains the wait, once. numba sends this event only for what is not in its cache."""

    has_logged = False

    def on_start(self, compilation: event.Event) -> None:
        module = compilation.data["dispatcher"].py_func.__module__ or ""
        if module.startswith("skwind.") and not self.has_logged:
            self.has_logged = True
            logging.getLogger("skwind").info(
                "Compiling for this computer, which takes up to half a minute. "
                "Later runs start at once."
            )

    def on_end(self, compilation: event.Event) -> None:
        pass


event.register("numba:compile", _FirstCompilation())
