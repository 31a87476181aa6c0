"""The exceptions that weedrx raises on purpose."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from prescription.base.messages import Message
from prescription.base.units import UnitSystem


class WeedrxError(Exception):
    """A failure whose message tells the user what happened and what to do.

    The text is a template for `values`, as `Message` describes. `message` keeps that structure.
    """

    def __init__(self, *args: Any, **values: Any) -> None:
        if args and isinstance(args[0], str):
            args = (Message(args[0], **values).replaced(kind="error"), *args[1:])
        super().__init__(*args)

    @property
    def message(self) -> Message:
        """The error as data."""
        text = self.args[0] if len(self.args) == 1 and isinstance(self.args[0], str) else str(self)
        return Message(text).replaced(kind="error", setting=getattr(self, "setting", None))


class InputError(WeedrxError, ValueError):
    """Bad input. The message names the file, row or setting, the value, and the remedy.

    `setting` is the job key to correct, where there is one, so that a form can point at it.
    """

    def __init__(self, message: str, setting: str | None = None, **values: Any) -> None:
        super().__init__(message, **values)
        self.setting = setting


class InputWarning(UserWarning):
    """A repair to a settings file, which has no result of its own to carry the news."""


@contextmanager
def errors_in(units: UnitSystem) -> Iterator[None]:
    """Give the quantities in any error of this block in the user's units."""
    try:
        yield
    except WeedrxError as error:
        if error.args and isinstance(error.args[0], Message):
            error.args = (error.args[0].replaced(units=units), *error.args[1:])
        raise
