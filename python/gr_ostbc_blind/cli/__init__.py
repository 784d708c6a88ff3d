"""The ostbc-blind command. It exits with 0 on success, 1 if data was lost, and 2 on bad input."""

import io
import sys
from collections.abc import Sequence
from importlib import import_module

from .arguments import parse


def main(argv: Sequence[str] | None = None) -> int:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # for terminals without UTF-8
    args = parse(argv)
    try:
        # Loaded only now, so that `doctor` and --help work where GNU Radio does not.
        return int(getattr(import_module(f".{args.module}", __name__), args.command)(args))
    except (ValueError, OSError, ImportError) as error:
        print(f"ostbc-blind: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("ostbc-blind: interrupted", file=sys.stderr)
        return 130
