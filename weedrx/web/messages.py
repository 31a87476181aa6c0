"""Messages as the pages get them: in parts, so that a setting can be a link to its box."""

from __future__ import annotations

from collections.abc import Callable

from pydantic import BaseModel

from prescription.base.errors import WeedrxError
from prescription.base.messages import Message, Part


def parts_of(text: str, shorten: Callable[[str], str] = str) -> list[Part]:
    """Split a message at the settings that it names. `shorten` is applied to the rest."""
    return [part if part.setting else Part(shorten(part.text)) for part in Message(text).parts()]


class Problem(BaseModel):
    """What went wrong, and the setting to correct if there is one.

    `message` is in the command line's words, and `parts` is the same text for a page.
    """

    message: str
    setting: str | None = None
    parts: list[Part] = []

    @classmethod
    def of(cls, error: Exception | str, shorten: Callable[[str], str] = str) -> Problem:
        """Describe an error."""
        text = error.message if isinstance(error, WeedrxError) else Message(str(error))
        parts, setting = parts_of(text, shorten), getattr(error, "setting", None)
        return cls(message="".join(part.text for part in parts), setting=setting, parts=parts)
