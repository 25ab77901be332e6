import pytest

import qplan
from qplan.models import starter
from tests.models.server_groups.oracle import group, poisson, scenario, solve

BARE = group("a", 1), group("b", 1)
STEP = {"type": "piecewise", "times": [0, 5], "factors": [1, 2]}


def rows(*pairs):
    return [{"busy": busy, "rates": rates} for busy, rates in pairs]


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (scenario(), "at least one group"),
        (scenario(group("a", 1, 1), group("A", 1, 1)), "two groups are named 'A'"),
        (scenario(group("a.b", 1, 1)), "cannot be part of a metric's name"),
        (scenario(*BARE), "groups.1.arrivals: this field is required"),
        (scenario(*BARE, arrivals=poisson(1)), "need a routing"),
        (scenario(group("a", 1, 1), routing="overflow"), "only top-level `arrivals` are routed"),
        (scenario(group("a", 1, 1), arrivals=poisson(1)), "both for this group and for the whole pool"),
        (scenario(group("a", 1, 1, width=3), shared_limit=2), "nobody could be served"),
        (scenario(group("a", 1, 1, units={"type": "poisson", "mean": 2})), "can be zero"),
        (
            scenario(BARE[0], group("b", "unlimited"), arrivals=poisson(1), routing="random-free"),
            "equally likely",
        ),
        (
            scenario(
                BARE[0], group("b", "unlimited", peaked_factor=2), arrivals=poisson(1), routing="overflow"
            ),
            "must be below 2",
        ),
        (scenario(*BARE, arrival_rates=rows(([0, 0], [1, 0]))), "the state [1, 0] can be reached"),
        (scenario(*BARE, arrival_rates=rows(([0, 0], [0, 0]))), "nothing ever arrives"),
        (scenario(*BARE, arrival_rates=rows(([0, 0], [1]))), "has 1 entries, but there are 2 groups"),
        (scenario(*BARE, arrival_rates=rows(([0, 0], [1, 1]), ([0, 0], [1, 1]))), "given twice"),
        (scenario(group("a", 1, 1), observed={"busy": [0.3, 0.2], "samples": 50}), "sum to 0.5"),
        (scenario(group("a", 1, arrivals=poisson(1) | {"profile": STEP})), "without repeating"),
        (scenario(group("a", 1, 1), targets=["ks <= 0.1"]), "unknown metric"),
        (scenario(group("web", 1, 1), targets=["wbe.loss <= 1%"]), "did you mean 'web.loss'"),
    ],
)
def test_bad_input_names_its_cause(data, words):
    with pytest.raises(qplan.InputError) as raised:
        solve(data)
    assert words in str(raised.value)


def test_the_starter_meets_its_targets(qplan_cli):
    done = qplan_cli("solve", "-", "--json", stdin=starter("server-groups"))
    assert (done.status, done.json["warnings"]) == (0, [])


def test_the_starter_can_be_optimized_and_has_headroom(qplan_cli):
    fewest, most = (
        qplan_cli(command, "-", "--json", stdin=starter("server-groups")).json
        for command in ("optimize", "headroom")
    )
    assert list(fewest["optimum"]) == ["shared_limit"]
    assert most["optimum"]["scale"] > 1
    assert (
        max(check["value"] / limit for check, limit in zip(most["targets"], (0.01, 0.02), strict=True))
        > 0.999
    )
