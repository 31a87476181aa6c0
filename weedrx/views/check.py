"""The questions of `weedrx check`. They go to stderr, and answers come from stdin."""

from __future__ import annotations

import contextlib
import datetime
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from controller.network import is_bus
from controller.ports import SLCAN_PREFIX, shares_adapter
from controller.receiver_check import ReceiverReport, check_port, list_ports
from controller.water_findings import Findings
from controller.water_service import run_trial
from controller.water_trial import Question, WaterTrial
from controller.wiring import check_wiring
from prescription.base.errors import InputError, WeedrxError
from prescription.base.options import Options, flag_of, read_settings, setting_of
from prescription.base.options.job_file import job_text
from weedrx.printing import note, stderr, warn
from weedrx.spray_options import OF_THE_DAY, SprayOptions, TrialOptions

_LISTEN_S = 3.0
_FIND = "find"
# So that each answer can be checked before the later ones are known.
_STAND_INS = {"gps": "?", "console": "?", "protocol": "hardi", "log": "logs"}
_MODULE_QUESTIONS = {
    "valve": "Which kind of valve does the Rate Controller app show?",
    "inverted_relays": "Which relays does it show as inverted? (none, all, or their numbers)",
    "power_relays": "Which are power relays, always on? (none, or their numbers)",
    "master_relays": "Which are master relays? (none, or their numbers)",
    "rate_loops": "How many flow meters are there?",
    "meter_pulses": "How many pulses does a flow meter give for each litre?",
}


class Interview:
    """Gathers the settings of `spray`: from a file, from flags, and by asking for the rest.

    Attributes:
        answers: Once the water is reached, the flags that spare a second check the questions.
    """

    def __init__(
        self, flags: dict[str, Any], trial_flags: dict[str, Any], file: Path | None
    ) -> None:
        self._values, self._trial_values, self._file = dict(flags), dict(trial_flags), file
        self._stored = set(read_settings(SprayOptions, file)) if file else set()
        self._units = self._options().units
        self._trial_options()
        self.answers: list[str] = []

    def run(self, default_log: Path) -> Findings:
        """Ask, check and measure, in that order."""
        if not self._knows("log"):
            self._values["log"] = default_log
        findings = Findings()
        try:
            _heading("1 of 4: ports and receiver")
            self._ask("protocol", "Which kind of rate controller (console) is it?")
            report = self._receiver()
            self._console()
            _heading("2 of 4: the sprayer")
            self._sprayer()
            is_injecting = _is_yes("Does it inject product into the water on the way to the boom?")
            _heading("3 of 4: the antenna")
            self._antenna(report)
            _heading("4 of 4: with water (Ctrl-C shuts everything)")
            findings = self._with_water(is_injecting)
            findings.warnings[:0] = report.problems
        except (KeyboardInterrupt, EOFError):
            findings.problems.append("The check was stopped. Nothing was sent to the console.")
        return findings

    def settings_text(self, folder: Path) -> str:
        """The settings file, to be kept in `folder`."""
        options = self._options()
        heading = (
            f"Written by `weedrx check` on {datetime.date.today()}. Spray with: weedrx spray MAP "
            "--settings THIS_FILE. A measured look-ahead includes the lag of the console's own "
            "reports, so confirm it by spraying water across a marked edge."
        )
        unset = [key for key in OF_THE_DAY if key not in options.model_fields_set]
        return job_text(options, folder, heading=heading, without=unset)

    def _receiver(self) -> ReceiverReport:
        while not self._knows("gps"):
            ports = [port for port in list_ports() if port[0] != self._options().console]
            question = "Which is the receiver's port or address?"
            hint = f" '{_FIND}' listens to each, which restarts some boards." * bool(ports)
            typed = _choose_port(question + hint, ports, _FIND if ports else None)
            for name in [name for name, _ in ports] if typed == _FIND else [typed]:
                try:
                    report = self._listen(name)
                except WeedrxError as error:
                    warn([str(error)])
                else:
                    self._values["gps"] = name
                    return self._judged(report)
        return self._judged(self._listen(self._options().gps))

    def _listen(self, name: str) -> ReceiverReport:
        options = self._options()
        note([f"Listening to {name} ..."])
        if name == options.console and options.protocol == "isobus" and not is_bus(name):
            name = SLCAN_PREFIX + name
        baud = options.gps_baud if self._knows("gps_baud") else None
        return check_port(name, seconds=_LISTEN_S, baud=baud, address=options.gps_address)

    def _judged(self, report: ReceiverReport) -> ReceiverReport:
        if report.baud:
            self._values["gps_baud"] = report.baud
        warn(report.warnings)
        if report.problems:
            warn([f"The receiver is not usable. {' '.join(report.problems)}"])
            if not _is_yes("Check the boom all the same?"):
                raise KeyboardInterrupt
        else:
            kind = next(iter(report.qualities))
            _tell(f"The receiver is usable: {kind}, {report.rate_hz:g} fixes a second.")
        return report

    def _console(self) -> None:
        options = self._options()
        if options.protocol == "aog-rc-udp":
            self._ask("console", "Which is the modules' subnet? (as udp://192.168.1.255)")
        elif not self._knows("console"):
            ports = [port for port in list_ports() if port[0] != options.gps]
            only = ports[0][0] if len(ports) == 1 else None
            self._values["console"] = _choose_port("Which is the console's port?", ports, only)
        _check_wiring(self._options())

    def _sprayer(self) -> None:
        protocol = self._options().protocol
        if protocol == "raven":
            self._ask("console_units", "Which unit is the console set to?")
        # The others describe their own boom.
        if protocol not in ("hardi", "isobus"):
            self._ask("sections", "How many sections are there? (or each width, as 3m,4m,3m)")
            if not isinstance(self._options().sections, tuple):
                self._ask("boom", "How wide is the boom?")
        if protocol.startswith("aog-rc"):
            for key, question in _MODULE_QUESTIONS.items():
                self._ask(key, question)
        self._ask("carrier", "What water volume do you usually spray?")
        self._ask("speed", "At what speed?")

    def _antenna(self, report: ReceiverReport) -> None:
        if self._knows("antenna_ahead"):
            _tell("The antenna's place was given.")
            return
        _tell("Measure along the ground, with the machine straight.")
        while True:
            before = dict(self._values)
            self._ask("antenna_ahead", "How far is it from the boom forward to the antenna?")
            self._ask(
                "antenna_right", "How far right of the centre line is it? Left is minus.", "0"
            )
            if _is_yes("Is the sprayer trailed, with the antenna on the tractor?"):
                self._ask("hitch_ahead", "From the boom forward to the hitch pin?")
                self._ask("trailer_axle_ahead", "From the boom forward to the sprayer's axle?")
            if not report.has_heading:
                question = "From the boom forward to the driven machine's axle that does not steer?"
                self._ask("axle_ahead", question)
            if report.has_roll and not _is_yes("Does the receiver itself correct for roll?"):
                self._ask("antenna_height", "How high is the antenna above the ground?")
            try:
                self._options().settings(None)
            except InputError as error:
                if error.setting not in self._values.keys() - before.keys():
                    raise
                warn([str(error)])
                self._values = before
            else:
                return

    def _trial(self) -> Findings:
        """Run the trial. A port that does not open is asked for again, so no answer is lost."""
        while True:
            options, usual = self._options(), self._trial_options()
            assert usual.carrier and usual.speed
            settings = options.settings(None)
            trial = WaterTrial(settings, rate_l_ha=usual.carrier, speed_m_s=usual.speed / 3.6)
            self.answers = _as_flags(self._values | self._trial_values)
            try:
                _check_wiring(options)
                return run_trial(trial, settings, options.console, ask=_answer, tell=_tell)
            except InputError as error:
                if error.setting != "console" or not (sys.stdin and sys.stdin.isatty()):
                    raise
                warn([str(error)])
                self._values["console"] = _typed("Which is the console's port?", options.console)

    def _with_water(self, is_injecting: bool) -> Findings:
        findings, options = self._trial(), self._options()
        if findings.all_off_confirmed is False:
            unconfirmed = "The console did not confirm all off. Shut the boom by hand."
            # A Raven console may never speak, and the operator has seen the boom stop.
            is_seen = options.protocol == "raven" and not findings.problems
            (findings.warnings if is_seen else findings.problems).append(unconfirmed)
        if is_injecting and "look_ahead" in findings.look_aheads_s:
            del findings.look_aheads_s["look_ahead"]
            findings.warnings.append(
                "A flow meter cannot see product travel to the nozzles, so look_ahead was not "
                "set. Time it with dye."
            )
        self._values |= findings.look_aheads_s
        if findings.sections_m and not isinstance(options.sections, tuple):
            # With these, `spray` refuses a console that has been set up for another boom since.
            self._values["boom"] = f"{sum(findings.sections_m):g} m"
            self._values["sections"] = len(findings.sections_m)
        return findings

    def _knows(self, key: str) -> bool:
        return key in self._values or key in self._stored or key in self._trial_values

    def _options(self) -> SprayOptions:
        missing = {key: value for key, value in _STAND_INS.items() if not self._knows(key)}
        return SprayOptions.parse(missing | self._values, file=self._file)

    def _trial_options(self) -> TrialOptions:
        return TrialOptions.parse(self._trial_values | {"units": self._units})

    def _ask(self, key: str, question: str, default: str | None = None) -> None:
        """Ask for a setting that is not yet known, until the answer fits it."""
        is_trials = key in TrialOptions.model_fields
        group: type[Options] = TrialOptions if is_trials else SprayOptions
        values, setting = self._trial_values if is_trials else self._values, setting_of(group, key)
        measure = None if key == "sections" else setting.measure({})
        hint = ", ".join(setting.choices or ()) or (measure and measure.unit(self._units))
        while not self._knows(key):
            values[key] = _typed(question + f" ({hint})" * bool(hint), default)
            try:
                self._trial_options() if is_trials else self._options().module_settings()
            except InputError as error:
                warn([str(error).partition(": ")[2] or str(error)])
                del values[key]


def _check_wiring(options: SprayOptions) -> None:
    is_shared = shares_adapter(options.gps, options.console)
    check_wiring(options.protocol, options.console, shared=is_shared)


def _as_flags(values: dict[str, Any]) -> list[str]:
    return [
        flag_of(key) if value is True else f"{flag_of(key)}={value}"
        for key, value in sorted(values.items())
        if value is not False
    ]


def _heading(text: str) -> None:
    stderr.print(f"\nStep {text}", style="bold", soft_wrap=True)


def _tell(text: str) -> None:
    stderr.print(text, soft_wrap=True)


def _choose_port(question: str, ports: list[tuple[str, str]], default: str | None) -> str:
    for number, (name, description) in enumerate(ports, 1):
        _tell(f"  {number}. {name}  {description}")
    if not ports:
        _tell("No free serial port was found. Plug in its USB adapter, or type an address.")
    typed = _typed(question, default)
    return {str(number): name for number, (name, _) in enumerate(ports, 1)}.get(typed, typed)


def _is_yes(text: str) -> bool:
    return _answer(Question("", text)) == "yes"


def _answer(question: Question) -> str:
    choices = ", ".join(["its number"] * bool(question.most) + list(question.choices))
    while not (answer := question.read(_typed(f"{question.text} ({choices})", question.default))):
        warn([f"Answer with one of: {choices}."])
    return answer


def _typed(prompt: str, default: str | None) -> str:
    """Read a line that is not empty, or the default. Raises EOFError at the end of the input."""
    while True:
        _forget_typed_ahead()
        suffix = f" [{default}] " if default else " "
        stderr.print(prompt + suffix, style="cyan", end="", soft_wrap=True)
        with _ending_the_line():
            if not (line := sys.stdin.readline() if sys.stdin else ""):
                raise EOFError
        if answer := line.strip() or default:
            return answer


@contextlib.contextmanager
def _ending_the_line() -> Iterator[None]:
    """Only a terminal echoes the end of a line, and only if one was typed."""
    is_echoed = False
    try:
        yield
        is_echoed = sys.stdin.isatty()
    finally:
        if not is_echoed:
            stderr.print()


def _forget_typed_ahead() -> None:
    """A key that was pressed before a question is no answer to it, and must not open a valve."""
    if not (sys.stdin and sys.stdin.isatty()):
        return
    if sys.platform == "win32":
        import msvcrt

        while msvcrt.kbhit():
            msvcrt.getwch()
    else:
        import termios

        termios.tcflush(sys.stdin, termios.TCIFLUSH)
