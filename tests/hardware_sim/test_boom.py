import math

import numpy as np
import pytest

from hardware_sim.machine import SerialLine
from hardware_sim.routes.route import STEP_S, Route

SPEED_M_S = 12 / 3.6
ALL = range(8)


def spraying(boom, rate_l_ha):
    boom.set_rates(0, [rate_l_ha] * 8)
    boom.set_valves(0, [True] * 8)
    return boom


def rate_at(boom, time_s, section=0):
    boom.advance(time_s)
    return float(boom.flows_since(0).at(np.array(time_s), np.array(section))) / SPEED_M_S


@pytest.mark.parametrize(("kind", "dead_s", "lag_s"), [("pwm", 0.1, 0.15), ("pressure", 0.3, 0.8)])
def test_a_step_waits_out_the_dead_time_and_then_lags(boom_of, kind, dead_s, lag_s):
    boom = spraying(boom_of(kind), 100)
    boom.set_rates(20, [200] * 8)
    assert rate_at(boom, 20 + dead_s) == pytest.approx(100)
    assert rate_at(boom, 20 + dead_s + lag_s * math.log(2)) == pytest.approx(150)
    assert rate_at(boom, 40) == pytest.approx(200)


def test_volume_is_rate_times_speed_times_width_over_600(boom_of):
    boom = spraying(boom_of(), 150)
    assert boom.flow_l_min(10, ALL) == pytest.approx(72)
    before_l = boom.applied_l
    boom.advance(70)
    assert boom.applied_l - before_l == pytest.approx(72)


@pytest.mark.parametrize(("kind", "turn_down"), [("pwm", 5), ("pressure", 2), ("injection", 10)])
def test_flow_stays_within_the_turn_down(boom_of, kind, turn_down):
    least, most = (rate_at(spraying(boom_of(kind), rate), 60) for rate in (1, 5000))
    assert most / least == pytest.approx(turn_down)
    assert least < 100.001
    assert most > 199.999


def test_pressure_valves_open_in_one_second_and_shut_in_less(boom_of):
    boom = spraying(boom_of("pressure"), 150)
    assert (rate_at(boom, 0.99) > 0, rate_at(boom, 1.01) > 0) == (False, True)
    boom.set_valves(10, [False] * 8)
    assert (rate_at(boom, 10.59) > 0, rate_at(boom, 10.61) > 0) == (True, False)


def test_a_valve_told_to_open_and_at_once_to_shut_stays_shut(boom_of):
    boom = spraying(boom_of("pressure"), 150)
    boom.set_valves(0.2, [False] * 8)
    boom.advance(10)
    assert boom.applied_l == 0


@pytest.mark.parametrize(("kind", "outer_over_inner"), [("pwm", 60.5 / 39.5), ("pressure", 1)])
def test_only_pwm_gives_the_outside_of_a_turn_more_flow(boom_of, kind, outer_over_inner):
    angle = np.arange(301) * STEP_S * SPEED_M_S / 50
    to_the_right = Route(50 - 50 * np.cos(angle), 50 * np.sin(angle), angle)
    boom = spraying(boom_of(kind, route=to_the_right), 150)
    assert rate_at(boom, 20, 0) / rate_at(boom, 20, 7) == pytest.approx(outer_over_inner, rel=1e-3)


@pytest.mark.parametrize(
    ("sections_open", "centre_s", "tip_s"), [(8, 11.25, 18.75), (4, 22.5, 37.5)]
)
def test_injected_product_travels_the_plumbing(boom_of, sections_open, centre_s, tip_s):
    boom = spraying(boom_of("injection"), 120)
    boom.set_valves(0, [section < sections_open for section in ALL])
    boom.set_rates(20, [200] * 8)
    assert boom.rate_l_ha(21, ALL) == pytest.approx(200)
    for section, delay_s in ((3, centre_s), (0, tip_s)):
        assert rate_at(boom, 20 + delay_s, section) == pytest.approx(120)
        assert rate_at(boom, 24 + delay_s, section) == pytest.approx(200, abs=3)


def test_the_boom_forgets_what_has_been_scored(boom_of):
    boom = spraying(boom_of(), 100)
    for second in range(1, 100):
        boom.set_rates(second, [100 + second] * 8)
        boom.advance(second)
        assert len(boom.flows_since(second - 3).start_s) < 8


def test_a_line_takes_ten_bits_a_byte_and_queues_what_follows():
    line = SerialLine(9600, frame_end=b"\x04")
    line.send(b"a" * 47 + b"\x04" + b"b" * 48, 1.0)
    line.send(b"c" * 96, 1.01)
    arrivals = [(line.next_s, line.take()[:1]) for _ in range(3)]
    assert arrivals == [(pytest.approx(s), c) for s, c in ((1.05, b"a"), (1.1, b"b"), (1.2, b"c"))]
    assert line.next_s == math.inf


def test_a_saturated_line_loses_bytes_rather_than_growing():
    line = SerialLine(9600)
    for _ in range(1000):
        line.send(b"x" * 96, 0.0)
    count = 0
    while line.next_s < math.inf:
        count += len(line.take())
    assert count == pytest.approx(4 * 960, abs=96)
