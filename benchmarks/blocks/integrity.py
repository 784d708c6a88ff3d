"""Checks that nothing wrong or doubled comes out of many shuffled transmissions.

Usage: python -m benchmarks.blocks.integrity [CASES [FIRST]]
"""

import sys

from ..support.shuffles import check_case, transmissions


def main(count: int = 10_000, first: int = 0) -> int:
    pool, heard, failures = transmissions(24, 0), 0, 0
    for seed in range(first, first + count):
        try:
            heard += check_case(pool, seed)
        except AssertionError as error:
            failures += 1
            print(f"case {seed}: {error}", flush=True)
    print(f"{count} cases, {heard} bytes, {failures} failures")
    return int(failures > 0)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
