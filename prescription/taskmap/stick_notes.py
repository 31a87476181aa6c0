"""The cab notes that are on a stick already, and the maps that they belong to."""

from __future__ import annotations

import re
from dataclasses import dataclass
from pathlib import Path

from prescription.taskmap.terminals import Terminal

_NAME = re.compile(r"(?i)cab-note-([a-z0-9_]+)(-\w+)?\.txt")
_MOST_BYTES = 100_000
_NO_TERMINAL = "TERMINAL"


@dataclass(frozen=True)
class StoredNote:
    """A cab note, and the stem of its map's name in upper case."""

    path: Path
    stem: str
    text: str

    def describes(self, shapefile: str | None) -> bool:
        """Whether it is the note of the shapefile at this place; for None, of an ISO-XML task."""
        wanted = f"-Shapefile:{shapefile}," if shapefile else "-ISO-XML:"
        return "".join(wanted.upper().split()) in "".join(self.text.upper().split())

    def is_for_another(self, terminal: Terminal | None) -> bool:
        """Whether it names a terminal, and not this one. Its last heading is the terminal's."""
        heading = [line for line in self.text.splitlines() if line[:1] not in ("", " ", "-")][-1]
        return terminal is not None and heading not in (_NO_TERMINAL, terminal.label.upper())


def notes_on(root: Path) -> list[StoredNote]:
    """The cab notes at the top of a stick."""
    notes = []
    for path in sorted(root.iterdir()) if root.is_dir() else []:
        if (name := _NAME.fullmatch(path.name)) and path.is_file():
            with path.open("rb") as file:
                text = file.read(_MOST_BYTES).decode("utf-8-sig", "replace")
            if text.startswith("Cab note:"):
                notes.append(StoredNote(path, name[1].upper(), text))
    return notes
