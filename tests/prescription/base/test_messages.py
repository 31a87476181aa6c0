"""Messages keep their values, quantities and settings until they are shown."""

import json
import pickle
from decimal import Decimal
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from prescription.base.errors import InputError, errors_in
from prescription.base.messages import Message, Part, Remarks, as_warnings, flag, joined, listing
from prescription.base.units import AREA, LENGTH

GAP = Message(
    "{path} has a gap of {gap:.0f}. Widen {--edge-buffer M}.",
    path=Path("north.gpx"),
    gap=LENGTH.of(30.48),
)


def test_a_message_is_the_command_lines_text_in_either_unit_system():
    assert GAP == "north.gpx has a gap of 30 m. Widen --edge-buffer M."
    assert GAP.replaced(units="us") == "north.gpx has a gap of 100 ft. Widen --edge-buffer M."
    assert GAP.setting == "edge_buffer"


def test_a_page_gets_the_setting_as_a_part_of_its_own():
    assert GAP.parts() == [
        Part("north.gpx has a gap of 30 m. Widen "),
        Part("--edge-buffer M", "edge_buffer", "M"),
        Part("."),
    ]


@pytest.mark.parametrize(
    "outer",
    [
        "Kochia: " + GAP,
        GAP + " Then build again.",
        joined(["First.", GAP]),
        listing([GAP, "another"]),
        Message("In short: {inner}", inner=GAP),
        Message("In short: {error}", error=InputError(GAP)),
    ],
)
def test_a_message_inside_another_keeps_its_quantity_and_setting(outer):
    (warning,) = as_warnings([outer], "us")
    assert "100 ft" in warning
    assert (warning.kind, warning.setting) == ("warning", "edge_buffer")


@given(st.text("{}-:!rab ") | st.sampled_from(["{--field}", "{name}", "{0}"]))
def test_users_text_stays_text(text):
    message = Message("Field {name}.", name=text)
    assert message.parts() == [Part(f"Field {text}.")]
    assert (text + message + text).parts() == [Part(f"{text}Field {text}.{text}")]


def test_json_gives_metric_values_with_their_units():
    remarks = Remarks()
    remarks.warn("{area} in {rows:,} rows.", area=AREA.of(2), rows=np.int64(1200))
    remarks.warn("{area} in {rows:,} rows.", area=AREA.of(2), rows=1200)
    (warning,) = as_warnings(remarks.warnings, "us")
    assert json.loads(json.dumps(warning.as_json())) == {
        "kind": "warning",
        "text": "4.9 ac in 1,200 rows.",
        "template": "{area} in {rows:,} rows.",
        "values": {"area": {"value": 2.0, "unit": "ha"}, "rows": 1200},
        "setting": None,
        "parts": [{"text": "4.9 ac in 1,200 rows."}],
    }


def test_an_error_follows_the_units_and_survives_another_process():
    with pytest.raises(InputError) as caught, errors_in("us"):
        raise InputError("{flag} is over {limit}.", "boom", flag=flag("boom"), limit=LENGTH.of(3))
    error = pickle.loads(pickle.dumps(caught.value))
    assert (str(error), error.setting) == ("--boom is over 9.8 ft.", "boom")
    assert error.message.kind == "error"
    assert error.message.replaced(units="metric") == "--boom is over 3.0 m."


def test_any_object_takes_its_own_format():
    assert Message("{share:.1%} of {all!r}", share=Decimal("0.25"), all=(1, 2)) == "25.0% of (1, 2)"
