"""Says what is wrong with a recording."""

from .causes import CAUSES, Finding
from .inspection import Inspection, inspect_recording

__all__ = ["CAUSES", "Finding", "Inspection", "inspect_recording"]
