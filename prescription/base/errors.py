"""The exceptions that weedrx raises on purpose."""


class WeedrxError(Exception):
    """A failure whose message tells the user what happened and what to do."""


class InputError(WeedrxError, ValueError):
    """Bad input. The message names the file, row or setting, the value, and the remedy.

    `setting` is the job key to correct, where there is one, so that a form can point at it.
    """

    def __init__(self, message: str, setting: str | None = None) -> None:
        super().__init__(message)
        self.setting = setting


class InputWarning(UserWarning):
    """A repair to a settings file, which has no result of its own to carry the news."""
