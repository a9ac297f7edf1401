"""Base classes for steps of your own, and the protocol of a model that finds events."""

from skwind._detection.base import BaseDetector
from skwind._detection.protocol import EventFinder, EventFinderMixin, Trace
from skwind._detection.tracing import trace
from skwind._noise.base import BaseFloor
from skwind._recogniser.frame_model.features import BaseFrameFeatures

__all__ = [
    "BaseDetector",
    "BaseFloor",
    "BaseFrameFeatures",
    "EventFinder",
    "EventFinderMixin",
    "Trace",
    "trace",
]
