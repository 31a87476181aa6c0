"""What each paper's module hands back."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class Section:
    """Markdown tables, and a sentence for each stated tolerance that was missed."""

    tables: tuple[str, ...]
    misses: tuple[str, ...] = ()


def table(header: str, rows: Iterable[Sequence[str]], *, labels: int = 1) -> str:
    """A Markdown table. `header` is split at "|"; columns after the `labels` hold figures."""
    rule = ["---"] * labels + ["---:"] * (header.count("|") + 1 - labels)
    return "\n".join(f"|{'|'.join(row)}|" for row in ([header], rule, *rows))
