"""Names as users type them. `doctor` needs this where NumPy is absent."""

import difflib
from collections.abc import Iterable


def shown(value: object) -> str:
    """A value for an error message, cut short."""
    text = repr(value)
    return text if len(text) <= 60 else text[:57] + "..."


def choice(what: str, given: object, names: Iterable[str]) -> str:
    """The one of `names` that `given` spells, whatever its case, hyphens and underscores."""

    def plain(name: str) -> str:
        return "".join(name.lower().replace("_", " ").replace("-", " ").split())

    known = {plain(name): name for name in names}
    wanted = plain(given[:100]) if isinstance(given, str) else ""
    if wanted in known:
        return known[wanted]
    close = [known[name] for name in difflib.get_close_matches(wanted, known, n=2)]
    hint = f" Did you mean {' or '.join(close)}?" if close else ""
    raise ValueError(
        f"unknown {what} {shown(given)}.{hint} Choose from: {', '.join(known.values())}"
    )
