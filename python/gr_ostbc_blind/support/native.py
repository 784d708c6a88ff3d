"""Imports the C++ extension, and explains the usual reasons why that fails."""

from importlib import import_module
from typing import Any

try:
    native: Any = import_module(".._native", __package__)
except ImportError as error:
    if "unknown base type" in str(error):
        _advice = (
            "it was built with another pybind11 than GNU Radio. Rebuild it with the version that "
            "`gnuradio-config-info --pybind` prints"
        )
    elif "_native" in str(error) and isinstance(error, ModuleNotFoundError):
        _advice = "it has not been built for this interpreter. Run scripts/setup, or install it"
    else:
        _advice = "GNU Radio 3.10 must import in this interpreter. Run `ostbc-blind doctor`"
    raise ImportError(f"the gr_ostbc_blind extension did not load ({error}): {_advice}.") from error
