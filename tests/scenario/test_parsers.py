"""Any text gives a value or a clear error."""

import copy
from contextlib import suppress

import pytest
import yaml
from hypothesis import given, settings, strategies as st

import qplan
from qplan.core.fields.types import NATURAL, TIME
from qplan.models import PURPOSES, starter
from qplan.models.tokens.metrics import METRICS
from qplan.planning.ranges import MAX_POINTS, parse_values
from qplan.scenario.files import parse_scenarios
from qplan.scenario.paths import leaves, parse_override, with_value
from qplan.scenario.targets import parse_target
from tests.fuzzing import near_misses
from tests.scenarios import sessions, tokens


@given(near_misses("wait_mean", "wait_p", "session_loss", "_max"))
def test_targets(text):
    with suppress(qplan.InputError):
        target = parse_target(text, METRICS, "s")
        assert (
            parse_target(f"{target.metric.name} {target.comparison} {target.limit}", METRICS, "s").metric
            == target.metric
            or target.limit > 1
        )


@given(near_misses("tokens", "sessions", "gap", "mean", "big", "targets", "model"))
def test_overrides(text):
    original = tokens(sessions=[sessions(name="big")])
    untouched = copy.deepcopy(original)
    with suppress(qplan.QplanError):
        path, value = parse_override(text)
        changed = qplan.load(original).with_settings({path: value})
        assert changed.setting(path) == value
        qplan.load(changed)
    assert original == untouched


@given(near_misses(), st.sampled_from([NATURAL, TIME, None]))
def test_lists_and_ranges(text, quantity):
    with suppress(qplan.QplanError):
        assert 0 < len(parse_values(text, quantity, "s")) <= MAX_POINTS


@given(near_misses("\n", ": ", "- ", "&a", "*a", "!", "---", "model: queue\n", "? ", "<<", "#"))
def test_yaml(text):
    with pytest.raises(qplan.QplanError):
        _ = parse_scenarios(text)[0].checked


ODD_VALUES = st.recursive(
    st.one_of(
        st.none(),
        st.booleans(),
        st.integers(-2, 5),
        st.floats(),
        st.sampled_from(["", "x", "unlimited", "1e30", "1e-30", "table"]),
    ),
    lambda inner: st.one_of(
        st.lists(inner, max_size=2), st.dictionaries(st.sampled_from(["type", "mean", 1]), inner)
    ),
    max_leaves=4,
)


@pytest.mark.parametrize("model", PURPOSES)
@settings(max_examples=150)
@given(data=st.data())
def test_any_value_in_any_field(model, data):
    scenario = yaml.safe_load(starter(model))
    path = data.draw(st.sampled_from([path for path, _ in leaves(scenario)]))
    path = path[: data.draw(st.integers(1, len(path)))]
    with suppress(qplan.QplanError):
        assert qplan.load(with_value(scenario, path, data.draw(ODD_VALUES))).model == model


@pytest.mark.parametrize(
    ("text", "quantity", "values"),
    [
        ("1..4", NATURAL, [1, 2, 3, 4]),
        ("2,4,8..12:2", NATURAL, [2, 4, 8, 10, 12]),
        ("0.1..0.3:0.1", TIME, [0.1, 0.2, 0.3]),
        ("100ms..0.2s:50ms", TIME, [0.1, 0.15, 0.2]),
        ("0:01:00..0:03:00:1min", TIME, [60, 120, 180]),
        ("5,unlimited", NATURAL, [5, "unlimited"]),
    ],
)
def test_ranges_hold_their_ends_exactly(text, quantity, values):
    assert [value.plain for value in parse_values(text, quantity, "s")] == values


@pytest.mark.parametrize("text", ["1,000", "5..1", "1..5:0", "1,,2", "1...5"])
def test_a_doubtful_range_is_refused(text):
    with pytest.raises(qplan.InputError):
        parse_values(text, NATURAL, "s")
