"""`batch` on every kind of arrivals, against closed forms and against the same traffic spelt another way."""

import pytest

import qplan
from tests.scenarios import constant, erlang, exponential, mmpp, poisson

GEOMETRIC = {"type": "geometric", "mean": 3}


def queue_of(arrivals, **more):
    return {"model": "queue", "arrivals": arrivals, "service": exponential(0.1), "servers": 1, **more}


def test_batches_on_a_clock_wait_for_each_other_alone():
    arrivals = {"type": "renewal", "gap": constant(1), "batch": 10}
    result = qplan.solve(queue_of(arrivals, service=constant(0.01), servers=2))
    assert result.metrics["sojourn_mean"] == pytest.approx(0.03, rel=1e-3)
    assert result.details["classic"].startswith("D^X/D/2")


@pytest.mark.parametrize(
    "arrivals",
    [
        {"type": "renewal", "gap": exponential(0.5)},
        {"type": "renewal", "gap": {"type": "weibull", "mean": 0.5, "cv": 1}},
        {"type": "mmpp", "rates": [2, 2], "generator": [[-1, 1], [1, -1]]},
        {"type": "map", "D0": [[-2]], "D1": [[2]]},
        {"type": "bmap", "D": [[[-2]], [[2]]]},
        {"type": "sum", "of": [poisson(0.5), poisson(1.5)]},
        {"type": "schedule", "times": [0, 50], "period": 100, "of": [poisson(2), poisson(2)]},
        {"type": "forecast", "interval": 5000, "counts": [10000, 10000]},
    ],
    ids=lambda arrivals: arrivals["type"],
)
def test_poisson_batches_in_any_spelling_give_the_closed_form(arrivals):
    # Geometric batches of exponential work make an M/M/1 queue of batches, with the same mean sojourn.
    result = qplan.solve(queue_of(arrivals | {"batch": GEOMETRIC}), precision=0.03)
    assert result.metrics["sojourn_mean"] == pytest.approx(0.3 / (1 - 0.6), rel=0.05)


@pytest.mark.parametrize("arrivals", [mmpp(2, 0.5), {"type": "renewal", "gap": erlang(3, 0.5)}])
def test_the_exact_answer_with_batches_is_that_of_a_simulation(arrivals):
    scenario = queue_of(arrivals | {"batch": 3})
    exact = qplan.solve(scenario, method="exact").metrics["wait_mean"]
    assert qplan.simulate(scenario, precision=0.03).metrics["wait_mean"] == pytest.approx(exact, rel=0.05)


def test_whole_batches_of_whole_batches_multiply():
    nested = {"type": "sum", "of": [poisson(1, batch=2)], "batch": 3}
    assert qplan.solve(queue_of(nested)).metrics == qplan.solve(queue_of(poisson(1, batch=6))).metrics


def test_a_log_in_batches_is_the_log_with_each_line_repeated(tmp_path):
    rows = [f"{0.37 * number:.2f},{0.05 + number % 7 / 100:.2f}\n" for number in range(300)]
    (tmp_path / "once.csv").write_text("time,service\n" + "".join(rows))
    (tmp_path / "thrice.csv").write_text("time,service\n" + "".join(row * 3 for row in rows))
    batched, repeated = (
        qplan.solve(
            queue_of(
                {"type": "log", "path": str(tmp_path / name), "ties": "keep", **more}, service={"type": "log"}
            )
        ).metrics
        for name, more in (("once.csv", {"batch": 3}), ("thrice.csv", {}))
    )
    assert batched["wait_mean"] == pytest.approx(repeated["wait_mean"]) == pytest.approx(0.08, rel=0.01)


@pytest.mark.parametrize(
    ("arrivals", "says"),
    [
        ({"type": "finite-source", "sources": 3, "rate": 1}, "one request at a time"),
        ({"type": "sum", "of": [poisson(1, batch=GEOMETRIC)]}, "already come in batches"),
    ],
)
def test_a_batch_that_has_no_one_meaning_is_refused(arrivals, says):
    with pytest.raises(qplan.InputError, match=f"arrivals.batch: .*{says}"):
        qplan.solve(queue_of(arrivals | {"batch": 2}))
