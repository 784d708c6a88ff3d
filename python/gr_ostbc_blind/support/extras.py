"""Packages that only some uses need."""

from importlib import import_module
from typing import Any

import numpy as np


def load(module: str, use: str) -> Any:
    try:
        return import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        raise ImportError(
            f"{use} needs {package}. Install it without changing NumPy, which would break GNU "
            f"Radio: pip install {package} numpy=={np.__version__}"
        ) from error
