"""The findings of an analysis, in one form for the screen, the page and JSON."""

from __future__ import annotations

import json
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from prescription.base.output import check_folder, staged_folder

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
        from prescription.base.html import render_page
        from prescription.base.plots import data_uri

        folder = Path(folder)
        check_findings_folder(folder, force=force, names=self.files, has_map=bool(self.delivery))
        if self.delivery:
            from prescription.pipeline.folder import staged_map

            staging = staged_map(self.delivery, folder, force=force)
        else:
            staging = staged_folder(folder, force=force)
        with staging as stage:
            plots = {caption: data_uri(figure) for caption, figure in self.draw().items()}
            page = render_page("prescription.trials", "findings.html", found=self, plots=plots)
            summary = json.dumps(self.summary(), indent=2, allow_nan=False) + "\n"
            for name, text in {"report.html": page, "summary.json": summary, **self.files}.items():
                (stage / name).write_text(text, encoding="utf-8", newline="\n")


def check_findings_folder(
    folder: Path, *, force: bool, names: Iterable[str] = (), has_map: bool = False
) -> None:
    """Refuse a folder that `Findings.write` would refuse. `names` are of the further files."""
    if has_map:
        from prescription.pipeline.folder import check_map_folder

        check_map_folder(folder, force=force, names=names)
    else:
        check_folder(folder, force=force, names=["report.html", "summary.json", *names])


def p_text(p_value: float) -> str:
    """A p-value for a table."""
    return "<0.001" if p_value < 0.001 else f"{p_value:.3f}"


def p_words(p_value: float) -> str:
    """A p-value for a sentence."""
    return "p < 0.001" if p_value < 0.001 else f"p = {p_value:.3f}"


def rounded(value: float) -> str:
    """Three significant figures, without an exponent at everyday sizes."""
    return f"{value:,.0f}" if 99.95 <= abs(value) < 1e9 else f"{value + 0.0:.3g}"
