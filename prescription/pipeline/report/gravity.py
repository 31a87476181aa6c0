"""Where not all warnings can be shown: order them by harm, shorten them, and count the rest."""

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
# A capital just before the stop may be an abbreviation in a name, as in "St. Mary".
_BETWEEN_SENTENCES = re.compile(r"(?<![A-Z]\.)(?<![A-Z][a-z]\.)(?<=[.?]) (?=[A-Z`]|--|weedrx )")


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


def first_sentences(text: str, most_words: int) -> str:
    """As many whole sentences as fit, and the first at any length."""
    kept, *others = _BETWEEN_SENTENCES.split(text)
    for sentence in others:
        if len(f"{kept} {sentence}".split()) > most_words:
            break
        kept += f" {sentence}"
    return kept


def _topic(warning: str) -> str:
    text = f"{warning} {getattr(warning, 'template', '')}"
    return next(name for name, words in _TOPICS.items() if re.search(words, text, re.IGNORECASE))
