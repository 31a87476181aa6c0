"""Recompute published figures through the library, and print them beside ours as Markdown.

Exits with 1 if a stated tolerance is missed. docs/papers.md explains the differences.
"""

from __future__ import annotations

import argparse
import sys
from collections.abc import Callable

from benchmarks.papers import colbach, faechner, jurado_exposito, metcalfe
from benchmarks.papers.sections import Section

PAPERS: dict[str, Callable[[], Section]] = {
    "faechner": faechner.run,
    "colbach": colbach.run,
    "jurado-exposito": jurado_exposito.run,
    "metcalfe": lambda: Section(metcalfe.run()),
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.reproduce", description=__doc__)
    parser.add_argument(
        "names", nargs="*", metavar="NAME", help=f"any of {', '.join(PAPERS)}; by default all"
    )
    names = parser.parse_args().names or list(PAPERS)
    if unknown := [name for name in names if name not in PAPERS]:
        parser.error(f"No paper is called {unknown[0]!r}. Choose from {', '.join(PAPERS)}.")
    misses = []
    for name in names:
        section = PAPERS[name]()
        print(section.markdown, flush=True)
        misses += [f"MISSED in {name}: {miss}" for miss in section.misses]
    if misses:
        sys.exit("\n".join(misses))


if __name__ == "__main__":
    main()
