"""What another package needs to add a protocol: the only Python interface that we keep stable.

docs/plugins.md lists the fields and methods that the promise covers.
"""

from gateway.model._metrics import Module
from gateway.model._reports import (
    Age,
    Damage,
    Discarded,
    Facts,
    Frame,
    Light,
    Report,
    Samples,
    Send,
    Trace,
    Value,
)
from gateway.protocols._base import Decoder, Protocol, Scene

__all__ = [
    "Age",
    "Damage",
    "Decoder",
    "Discarded",
    "Facts",
    "Frame",
    "Light",
    "Module",
    "Protocol",
    "Report",
    "Samples",
    "Scene",
    "Send",
    "Trace",
    "Value",
]
