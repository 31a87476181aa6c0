import math
import signal

import pytest

from prescription import WeedrxError
from prescription.parallel import run_all


def test_a_failure_is_a_result():
    results = dict(run_all(math.sqrt, [4, -1, 9], workers=1))
    assert (results[0], type(results[1]), results[2]) == (2, ValueError, 3)


@pytest.mark.skipif(not hasattr(signal, "SIGKILL"), reason="needs POSIX signals")
def test_a_process_that_dies_takes_only_its_own_item():
    harmless, fatal = signal.SIGCONT, signal.SIGKILL
    results = dict(run_all(signal.raise_signal, [harmless, fatal, harmless, harmless], workers=2))
    assert isinstance(results.pop(1), WeedrxError)
    assert results == {0: None, 2: None, 3: None}
