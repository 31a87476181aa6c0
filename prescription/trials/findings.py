"""What an analysis found, in one form for the screen, the page and JSON."""

from __future__ import annotations

import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from prescription.output import staged_folder

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from prescription.taskmap import Delivery

FORMAT_VERSION = 1
"""Of summary.json."""
SIGNIFICANT_P = 0.05


@dataclass(frozen=True)
class Listing:
    """A table of text whose first `word_columns` are words and the rest numbers."""

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    caption: str = ""
    word_columns: int = 1


@dataclass(frozen=True, eq=False, kw_only=True)
class Findings:
    """The result of an analysis.

    Attributes:
        conclusions: Plain sentences, the most important first.
        notes: How the input was read.
        numbers: The part of `summary` that is not words.
        draw: Makes the plots, by caption.
        files: Further text files for the folder, by name.
        delivery: The task map, if there is one.
    """

    title: str
    subtitle: str
    conclusions: Sequence[str]
    listings: Sequence[Listing]
    numbers: Mapping[str, Any]
    draw: Callable[[], Mapping[str, Figure]]
    notes: Sequence[str]
    warnings: Sequence[str]
    files: Mapping[str, str] = field(default_factory=dict)
    delivery: Delivery | None = None

    def summary(self) -> dict[str, Any]:
        """What `--json` prints and summary.json holds."""
        words = {"conclusions": self.conclusions, "notes": self.notes, "warnings": self.warnings}
        return {"version": FORMAT_VERSION, **self.numbers, **{k: [*v] for k, v in words.items()}}

    def write(self, folder: Path | str, *, force: bool = False) -> None:
        """Write report.html, summary.json and any other files, whole or not at all."""
        from prescription.pages.html import render_page
        from prescription.pages.plots import data_uri

        if self.delivery:
            from prescription.folder import check_build_folder

            check_build_folder(Path(folder), force=force)
        # A stick left by a run for another terminal would hold rates that are out of date.
        stale = ["stick"] if self.delivery else []
        with staged_folder(Path(folder), force=force, stale=stale) as stage:
            if self.delivery:
                from prescription.taskmap.build_files import write_delivery

                write_delivery(self.delivery, stage)
            plots = {caption: data_uri(figure) for caption, figure in self.draw().items()}
            page = render_page("prescription.trials", "findings.html", found=self, plots=plots)
            summary = json.dumps(self.summary(), indent=2, allow_nan=False) + "\n"
            for name, text in {"report.html": page, "summary.json": summary, **self.files}.items():
                (stage / name).write_text(text, encoding="utf-8", newline="\n")


def p_text(p_value: float) -> str:
    """A p-value for a table."""
    return "<0.001" if p_value < 0.001 else f"{p_value:.3f}"


def p_words(p_value: float) -> str:
    """A p-value for a sentence."""
    return "p < 0.001" if p_value < 0.001 else f"p = {p_value:.3f}"


def rounded(value: float) -> str:
    """Three significant figures, without an exponent at everyday sizes."""
    return f"{value:,.0f}" if 99.95 <= abs(value) < 1e9 else f"{value + 0.0:.3g}"
