"""Recordings: SigMF in all its forms, raw files and NumPy arrays."""

from .metadata import write_metadata
from .opening import open_recording
from .tracks import Recording

__all__ = ["Recording", "open_recording", "write_metadata"]
