"""Space-time codes, constellations, and what they leave ambiguous."""

from .code import Code, CodeLike, code_names, get_code

__all__ = ["Code", "CodeLike", "code_names", "get_code"]
