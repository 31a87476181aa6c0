"""Put warnings in the order of the harm that they warn of, where not all can be shown."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterable, Sequence

_TOPICS = {
    "keep-out ground": r"keep-out|no-spray|\bzones?\b|buffer|not be sprayed|holes?\b"
    r"|no spray goes|spray-inside|(keep|kept)( \w+)? clear",
    "the label": r"label|caution|tolerant|resistan",
    "the input": r"left out|ignored|not used|skipped|dropped|repair|swapped|assumed|blank"
    r"|\{source\}",
    "other things": r"",
}


def gravest_first(warnings: Iterable[str]) -> list[str]:
    """Those on keep-out ground, then on the label, then on lost or repaired input, then others."""
    return sorted(warnings, key=lambda text: list(_TOPICS).index(_topic(text)))


def tally(warnings: Sequence[str]) -> str:
    """Count warnings that are not shown: "3 more: 1 on the label, 2 on the input"."""
    counts = Counter(map(_topic, gravest_first(warnings)))
    if len(counts) == 1:
        (name,) = counts
        return f"{len(warnings)} more" + (f" on {name}" if _TOPICS[name] else "")
    return f"{len(warnings)} more: " + ", ".join(f"{n} on {name}" for name, n in counts.items())


def _topic(warning: str) -> str:
    text = f"{warning} {getattr(warning, 'template', '')}"
    return next(name for name, words in _TOPICS.items() if re.search(words, text, re.IGNORECASE))
