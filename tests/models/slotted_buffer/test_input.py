import numpy as np
import pytest

import qplan
from qplan.core.errors import InputError, SolverLimitError
from qplan.models import starter
from qplan.models.slotted_buffer.exact import transform
from tests.models.slotted_buffer.scenarios import LOSSY, buffer, poisson

TRAFFIC = (poisson(0.1), 2, 1)


@pytest.mark.parametrize(
    ("scenario", "words"),
    [
        (buffer(LOSSY, (poisson(0.1), 2, poisson(1))), "sessions.0.packets: this count can be zero"),
        (buffer(LOSSY, (0, 2, 1)), "no session ever starts"),
        (buffer(LOSSY), "no session ever starts"),
        (buffer({"transitions": [[1]], "success": [0]}, TRAFFIC), "line.success: the line never sends"),
        (buffer({"transitions": [[1]], "success": [1, 1]}, TRAFFIC), "line.success: has 2 entries"),
        (buffer({"transitions": [[0.5, 0.4], [1, 0]], "success": [1, 1]}, TRAFFIC), "row 1 .* sums to 0.9"),
        (buffer({"transitions": [[1, 0], [1, 0]], "success": [1, 1]}, TRAFFIC), "never reaches"),
        (buffer(LOSSY, TRAFFIC, targets=["overflow <= 1e-6"]), "buffer: `overflow` needs this field"),
        (buffer(LOSSY, TRAFFIC, targets=["delay_mean <= 3ms"]), "give `slot` a length"),
    ],
)
def test_what_is_refused(scenario, words):
    with pytest.raises(InputError, match=words):
        qplan.solve(scenario)


def test_rounded_transitions_are_repaired_with_a_warning():
    line = {"transitions": [[0.3333] * 3] * 3, "success": [1, 0.5, 0]}
    result = qplan.solve(buffer(line, TRAFFIC))
    assert result.metrics["line_capacity"] == pytest.approx(0.5, rel=1e-14)
    assert result.warnings[0].code == "repaired"


def test_one_session_type_needs_no_list():
    scenario = buffer(LOSSY, TRAFFIC)
    assert (
        qplan.solve({**scenario, "sessions": scenario["sessions"][0]}).metrics
        == qplan.solve(scenario).metrics
    )


def test_a_line_with_too_many_states_is_refused():
    line = {"transitions": np.full((101, 101), 1 / 101).tolist(), "success": [1] * 101}
    with pytest.raises(SolverLimitError, match="limit of 100"):
        qplan.solve(buffer(line, TRAFFIC), method="exact")


def test_a_law_that_is_too_costly_leaves_the_moments(monkeypatch):
    monkeypatch.setattr(transform, "MAX_TERMS", 1000)
    scenario = buffer(LOSSY, (poisson(0.0123), 7, 1), buffer=5)
    result = qplan.solve(scenario)
    assert {"buffer_mean", "buffer_p99", "overflow"} & result.metrics.keys() == {"buffer_mean"}
    assert [notice.code for notice in result.warnings] == ["too-costly"]
    with pytest.raises(SolverLimitError):
        qplan.solve(scenario, metrics="overflow", method="exact")


def test_the_starter_meets_its_targets(qplan_cli):
    result = qplan_cli("solve", "-", "--json", stdin=starter("slotted-buffer")).json
    assert result["status"] == "ok"
    assert result["targets"]
