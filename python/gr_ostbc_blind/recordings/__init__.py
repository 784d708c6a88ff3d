"""Recordings: SigMF in all its forms, raw files and NumPy arrays."""

from .metadata import write_metadata
from .opening import open_recording
from .resampling import resampled
from .tracks import Recording

__all__ = ["Recording", "open_recording", "resampled", "write_metadata"]
