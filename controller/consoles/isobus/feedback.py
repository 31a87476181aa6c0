"""Read a sprayer's totals, and notice when it refuses commands or uses the wrong unit."""

from __future__ import annotations

from controller.consoles.base import MachineTotals
from controller.consoles.isobus.connection import Connection
from controller.consoles.isobus.descriptor import TARGET_RATE, TOTAL_AREA, TOTAL_VOLUME, Variable

# The bits of a process data acknowledgement.
_REFUSALS = {
    0x80: "the value is out of its range",
    0x40: "the value is not valid",
    0x10: "it cannot be set",
    0x04: "it does not know that variable",
    0x02: "it does not know that element",
    0x01: "it does not know that command",
}
_SETTING_COMMANDS = (0x3, 0xA, 0xF)  # The last stands for "not stated".
_WRONG_SCALES = (1e-4, 1e-3, 1e-2, 1e2)
_UNDER, _OVER, _REPORTS_TO_BE_SURE = 0.8, 1.25, 3


def totals_of(connection: Connection) -> MachineTotals:
    """The sum of each kind of counter, once every one of that kind has been read."""

    def total(ddi: int) -> int | None:
        counters = connection.implement.totals if connection.implement else ()
        values = [connection.totals.get(key, -1) for key in counters if key[1] == ddi]
        return sum(values) if values and min(values) >= 0 else None

    return MachineTotals(total(TOTAL_VOLUME), total(TOTAL_AREA))


def refusal(variable: Variable, errors: int, command: int) -> str | None:
    """What an acknowledgement says against a command that sets a rate or a section."""
    # AgIsoStack++ sets every bit to mean success.
    reason = next((text for bit, text in _REFUSALS.items() if errors & bit), None)
    if errors == 0xFF or reason is None or command not in _SETTING_COMMANDS:
        return None
    what = "a rate" if variable[1] == TARGET_RATE else "a section command"
    return f"has refused {what}: {reason}"


class ScaleWatch:
    """Finds actual rates that stay a power of ten away from their targets.

    One real controller reports in 0.01 L/ha, where the dictionary has 0.0001 L/ha.

    Attributes:
        scales: The actual rate over its target, for each variable that is wrongly scaled.
    """

    def __init__(self) -> None:
        self.scales: dict[Variable, float] = {}
        self._runs: dict[Variable, int] = {}

    def is_credible(self, variable: Variable, actual: int, target: int) -> bool:
        """Take a report, with its target or 0 if it should be shut, and say whether to use it."""
        if actual > 0 and target > 0:
            ratio = actual / target
            if _UNDER < ratio < _OVER:
                if self._runs:
                    self._runs.pop(variable, None)
                    self.scales.pop(variable, None)
                return True
            scale = next((s for s in _WRONG_SCALES if _UNDER < ratio / s < _OVER), None)
            self._runs[variable] = self._runs.get(variable, 0) + 1 if scale else 0
            if scale and self._runs[variable] >= _REPORTS_TO_BE_SURE:
                self.scales[variable] = scale
        return actual == 0 or (actual > 0 and variable not in self.scales)
