"""Let pickles of earlier releases find the classes and functions that have moved since."""

import sys
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType

_FRAME_MODEL = "skwind._recogniser.frame_model"
#: Each module that a pickle may name, and the one that holds its content today.
_MOVED = {
    "skwind._frames": _FRAME_MODEL,
    "skwind._frames.classifier": f"{_FRAME_MODEL}.classifier",
    "skwind._frames.convolutional": f"{_FRAME_MODEL}.network_estimator",
    "skwind._frames.features": f"{_FRAME_MODEL}.features",
    "skwind._noise.degree": "skwind._noise.degree_selection",
    "skwind._recognise": "skwind._recogniser",
    "skwind._recognise.recogniser": "skwind._recogniser.recogniser",
    "skwind._recognise.verifier": "skwind._recogniser.legacy",
    "skwind._rows": "skwind._audio.recording_list",
    "skwind._tables": "skwind._estimator.event_tables",
    "skwind.io._recogniser": "skwind.io._avianz_recogniser",
    "skwind.survey._curves": "skwind.survey._detection_functions",
}
#: Each class that has been renamed, and its name today.
_RENAMED = {"Rows": "RecordingList"}


class _MovedModules(MetaPathFinder, Loader):
    def find_spec(self, name: str, path: object, target: object = None) -> ModuleSpec | None:
        return ModuleSpec(name, self, is_package=True) if name in _MOVED else None

    def exec_module(self, module: ModuleType) -> None:
        present = vars(import_module(_MOVED[module.__name__]))
        callables = {name: value for name, value in present.items() if callable(value)}
        renamed = {old: callables[new] for old, new in _RENAMED.items() if new in callables}
        vars(module).update(callables | renamed)


def install() -> None:
    """Make the old names importable."""
    sys.meta_path.append(_MovedModules())
