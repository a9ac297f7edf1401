"""Packages that only some users need."""

from importlib import import_module
from types import ModuleType


class MissingExtraError(ImportError, ValueError):
    """A package that only some users need is not installed."""


def require(module: str, purpose: str, extra: str) -> ModuleType:
    """Import a module that comes with one of the extras."""
    try:
        return import_module(module)
    except ImportError:
        raise MissingExtraError(
            f"{purpose} needs the package {module.partition('.')[0]}, which comes with the extra "
            f'skwind[{extra}]. In a clone of skwind, run: python -m pip install ".[{extra}]"'
        ) from None
