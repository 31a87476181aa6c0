from pathlib import Path

from controller import Alarm
from controller.supervisor import STATE_TABLE

DOCS = Path(__file__).parents[2] / "docs" / "reference"


def test_the_manual_shows_the_state_table_and_every_alarm():
    rows = [
        f"|{rule.cause}|{rule.state}|{'yes' if isinstance(rule.cause, Alarm) else 'no'}|"
        f"{rule.ends_when}|"
        for rule in STATE_TABLE
    ]
    assert "\n".join(rows) in (DOCS / "rate-controllers.md").read_text("utf-8")
    lines = (DOCS / "cab.md").read_text("utf-8").splitlines()
    named = {name for line in lines if line[:1] == "|" for name in line.split("|")[1].split(", ")}
    assert set(Alarm) - named == {Alarm.FAILURE}
