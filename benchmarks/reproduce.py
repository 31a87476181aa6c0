"""Recompute published figures through the library, and check the tables of docs/methods/papers.md.

Exits with 1 if a stated tolerance is missed, or if the page has other figures than this run.
"""

from __future__ import annotations

import argparse
import difflib
import re
import sys
from collections.abc import Callable
from pathlib import Path

from benchmarks.papers import colbach, faechner, jurado_exposito, metcalfe
from benchmarks.papers.sections import Section

PAGE = Path(__file__).parent.parent / "docs" / "methods" / "papers.md"
PAPERS: dict[str, Callable[[], Section]] = {
    "faechner": faechner.run,
    "colbach": colbach.run,
    "jurado-exposito": jurado_exposito.run,
    "metcalfe": metcalfe.run,
}


def with_table(page: str, table: str) -> str:
    """The page, with this table in place of the one that has its header."""
    header = table.partition("\n")[0]
    page, found = re.subn(rf"(?m)^{re.escape(header)}(\n\|.*)*", lambda _: table, page)
    if found != 1:
        sys.exit(f"{PAGE.name} needs one table with this header, and has {found}:\n{header}")
    return page


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.reproduce", description=__doc__)
    parser.add_argument(
        "names", nargs="*", metavar="NAME", help=f"any of {', '.join(PAPERS)}; by default all"
    )
    parser.add_argument("--write", action="store_true", help="put this run's tables in the page")
    arguments = parser.parse_args()
    if unknown := [name for name in arguments.names if name not in PAPERS]:
        parser.error(f"No paper is called {unknown[0]!r}. Choose from {', '.join(PAPERS)}.")
    tables, misses = [], []
    for name in arguments.names or PAPERS:
        section = PAPERS[name]()
        print(f"## {name}", *section.tables, sep="\n\n", end="\n\n", flush=True)
        tables += section.tables
        misses += [f"MISSED in {name}: {miss}" for miss in section.misses]
    old = new = PAGE.read_text(encoding="utf-8")
    for table in tables:
        new = with_table(new, table)
    if new != old:
        print(*difflib.unified_diff(old.split("\n"), new.split("\n"), n=0, lineterm=""), sep="\n")
        if arguments.write:
            PAGE.write_text(new, encoding="utf-8", newline="\n")
            print(f"Rewrote those rows of {PAGE.name}. Check the text around them.")
        else:
            misses.append(f"{PAGE.name} differs from this run, as shown. --write updates it.")
    if misses:
        sys.exit("\n".join(misses))


if __name__ == "__main__":
    main()
