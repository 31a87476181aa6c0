"""The trial with water against the simulated consoles, on a virtual clock."""

import math
from datetime import UTC, datetime

import numpy as np
import pytest

from controller import Settings
from controller.water_findings import half_change_s, section_problem
from controller.water_trial import POLL_EVERY_S, RECEIVER_LATENCY_S, Question, WaterTrial
from hardware_sim.boom import DELAYS
from hardware_sim.machine import Machine
from hardware_sim.options import RigOptions
from hardware_sim.rig import in_the_yard
from hardware_sim.routes.route import Route
from hardware_sim.scenario import Scenario

SECTIONS = 4


class Yard:
    """A machine, and an operator who answers by what its nozzles do."""

    def __init__(self, taskmap, protocol, *, plumbing=None, says=(), settings=(), **machine):
        options = {"protocol": protocol, "sections": SECTIONS, "sprayer": "pressure"} | machine
        route = Route.along([(48, 2), (48, 900)], 3.0, 24)
        scenario = Scenario.of(taskmap, RigOptions(fix_rate=0.2, **options), route)
        self.machine = Machine(in_the_yard(scenario), datetime(2026, 5, 1, tzinfo=UTC))
        known = {"console_units": "l/ha", "valve": "standard", "inverted_relays": ()}
        known["rate_loops"] = scenario.installation.rate_loops
        known |= dict(settings)
        settings = Settings.for_map(None, protocol, sections=SECTIONS, **known)
        speed_m_s = scenario.sprayer.speed_m_s
        self.trial = WaterTrial(settings, rate_l_ha=150.0, speed_m_s=speed_m_s)
        self.plumbing, self.says = plumbing or range(1, SECTIONS + 1), dict(says)
        self.now_s, self.sent, self.asked, self.wet, self.answer_s = 0.0, b"", [], set(), None

    def run(self, until=lambda: False):
        while not (self.trial.finished or until()):
            self.now_s += POLL_EVERY_S
            assert self.now_s < 400
            if data := self.machine.advance(self.now_s)[1]:
                self.trial.receive(data, self.now_s)
            self.sent += (data := self.trial.poll(self.now_s))
            self.machine.send(data, self.now_s)
            self.wet |= self.spraying()
            if question := self.trial.question:
                self.answer_s = self.answer_s or self.now_s + 2.0
                if self.now_s > self.answer_s:
                    self.asked.append((question.topic, self.wet, self.spraying()))
                    assert self.trial.answer(self.says.get(question.topic) or self.seen(question))
                    self.wet, self.answer_s = set(), None
        return self.trial.findings

    def spraying(self):
        valves = self.machine.boom.valves(self.now_s)
        return {place for place, is_open in zip(self.plumbing, valves, strict=True) if is_open}

    def seen(self, question):
        if question.topic == "section":
            return "several" if len(self.wet) > 1 else str(min(self.wet) or "none")
        return "no" if question.topic in ("dry", "stopped") and self.spraying() else "yes"

    def ends_off(self):
        self.now_s += 1.5
        self.machine.advance(self.now_s)
        return not self.spraying()


@pytest.mark.parametrize(
    ("protocol", "kind"),
    [
        ("hardi", "pressure"),
        ("raven", "pressure"),
        ("isobus", "pressure"),
        ("isobus", "pwm"),
        ("aog-rc", "pressure"),
        ("aog-rc-udp", "pwm"),
    ],
)
def test_a_sound_boom_passes_and_its_delays_are_measured(small_map, protocol, kind):
    yard = Yard(small_map, protocol, sprayer=kind)
    findings = yard.run()
    assert (findings.problems, findings.warnings, findings.all_off_confirmed) == ([], [], True)
    assert findings.sections_m == pytest.approx([6.0] * SECTIONS)
    true = DELAYS[kind]
    half_s = math.log(2) * true.lag_s
    expected_s = {
        "look_ahead": true.dead_s + half_s,
        "on_look_ahead": max(true.open_s, true.dead_s + half_s),
        "off_look_ahead": true.shut_s,
    }
    measured_s = {key: s - RECEIVER_LATENCY_S for key, s in findings.look_aheads_s.items()}
    assert measured_s == pytest.approx(expected_s, abs=0.2)
    # Water runs only after a yes to opening, and never while a question waits.
    topics, wet, running = zip(*yard.asked, strict=True)
    pairs = zip(topics, wet[1:], strict=False)
    assert {topic for topic, then_wet in pairs if then_wet} == {"open", "delays"}
    assert not any(running)
    assert yard.ends_off()


@pytest.mark.parametrize(
    ("protocol", "plumbing", "words"),
    [
        ("hardi", [4, 3, 2, 1], "The boom is mirrored"),
        ("isobus", [4, 3, 2, 1], "The boom is mirrored"),
        ("aog-rc", [1, 3, 2, 4], "section 2 opened number 3, section 3 opened number 2."),
        ("hardi", [1, 2, 0, 4], "section 3 opened nothing."),
    ],
)
def test_a_wrongly_plumbed_boom_fails(small_map, protocol, plumbing, words):
    yard = Yard(small_map, protocol, plumbing=plumbing)
    findings = yard.run()
    assert [words in problem for problem in findings.problems] == [True]
    assert findings.look_aheads_s == {}
    assert findings.all_off_confirmed
    assert yard.ends_off()


def test_nothing_is_sent_before_the_operator_agrees(small_map):
    yard = Yard(small_map, "isobus", says={"water": "n"})
    findings = yard.run()
    assert (yard.sent, findings.all_off_confirmed, len(findings.problems)) == (b"", None, 1)


def test_wrongly_inverted_relays_are_caught_before_any_section_is_tried(small_map):
    yard = Yard(small_map, "aog-rc", settings={"inverted_relays": "all"}, says={"dry": "no"})
    assert "--inverted-relays" in yard.run().problems[0]
    assert "open" not in [topic for topic, *_ in yard.asked]


@pytest.mark.parametrize("protocol", ["hardi", "raven", "isobus", "aog-rc"])
def test_stopping_while_water_runs_ends_all_off(small_map, protocol):
    yard = Yard(small_map, protocol)
    yard.run(until=yard.spraying)
    yard.trial.stop()
    findings = yard.run()
    assert findings.problems == ["The check was stopped before its end."]
    assert findings.all_off_confirmed
    assert yard.ends_off()


def test_a_console_that_falls_silent_ends_the_trial_unconfirmed(small_map):
    yard = Yard(small_map, "hardi", fault=["console-silent@10+100"])
    findings = yard.run()
    assert findings.problems == ["The console does not answer. Shut the boom by hand."]
    assert findings.all_off_confirmed is False
    assert yard.ends_off()


def test_a_stall_with_water_running_ends_the_trial(small_map):
    yard = Yard(small_map, "raven")
    yard.run(until=yard.spraying)
    yard.now_s += 2.0
    assert "stood still" in yard.run().problems[0]
    assert yard.ends_off()


def test_no_delay_is_invented_for_a_flow_that_does_not_follow(small_map):
    findings = Yard(small_map, "aog-rc", fault=["no-flow@1+250"]).run()
    assert findings.look_aheads_s == {}
    assert len(findings.warnings) == 3


def test_half_the_change_is_found_in_slow_noisy_reports():
    random, curves = np.random.default_rng(1), []
    for phase in (0.125, 0.375, 0.625, 0.875):
        times_s = np.arange(8) + phase
        shares = 1 - np.exp(-np.maximum(times_s - 0.8, 0) / 1.2) + random.normal(0, 0.03, 8)
        curves.append(list(zip(times_s, shares, strict=True)))
    assert half_change_s(curves) == pytest.approx(0.8 + 1.2 * math.log(2), abs=0.1)


def test_an_unclear_answer_is_no_answer():
    question = Question("section", "Which?", ("none", "several", "again"), most=8)
    typed = ["3", " 08", "N", "", "9", "0", "²", "yes", "1" * 5000]
    assert list(map(question.read, typed)) == ["3", "8", "none"] + [None] * 6
    assert section_problem(["1"]) is None
