import numpy as np
import pytest

from qplan.api.logs import inspect

SIZE = 6000


@pytest.fixture
def columns():
    """A log with no trap: Poisson at 1/s, a load of 30%, and a new client each time."""
    rng = np.random.default_rng(1)
    return {
        "time": 1.7e9 + np.cumsum(rng.exponential(1, SIZE)),
        "service": rng.exponential(0.3, SIZE),
        "client": np.array([f"secret{number}" for number in range(SIZE)]),
    }


def test_a_plain_log_gets_its_figures_and_no_warning(columns_file, columns):
    found = inspect(columns_file(**columns))
    assert found.warnings == []
    assert (found.rate, found.utilization, found.service.cv) == pytest.approx((1, 0.3, 1), rel=0.05)
    assert [scale.dispersion for scale in found.time_scales[:3]] == pytest.approx([1, 1, 1], rel=0.15)


def test_figures_that_can_be_counted_by_hand(columns_file):
    times = [*range(0, 200, 2), 101, 101, 101]
    path = columns_file(time=times, client=["a"] * 50 + ["b"] * 50 + ["a"] * 3, service=[0.5] * 103)
    found = inspect(path, session_timeout="2s", servers=2)
    assert found.utilization == 51.5 / (2 * 198)
    second = next(scale for scale in found.time_scales if scale.window == 1)
    assert (second.busiest_rate, second.busiest_from) == (3, "101 s")
    assert second.dispersion == pytest.approx(np.var([1] * 99 + [3] + [0] * 98, ddof=1) / (102 / 198))
    assert [(shape.timeout, shape.sessions, shape.most_open) for shape in found.sessions] == [
        (2, 3, 2),
        (10, 2, 2),
        (60, 2, 2),
    ]
    assert (found.windows.length, found.windows.rate) == (60, [0.5, 0.55, 0.5])


ROW = np.arange(SIZE)
TRAPS = {
    "ties": {"time": lambda time: time.round()},
    "disorder": {"time": lambda time: time[ROW ^ 1]},
    "stuck-clock": {"time": lambda time: 1.7e9 - 800 + ROW // 100 * 3600 + 300 + ROW % 100 / 2},
    "hole": {"time": lambda time: np.append(time[:-1], 1.8e9)},
    "drift": {"time": lambda time: 1.7e9 + (time - 1.7e9) ** 1.3},
    "overloaded-windows": {"service": lambda service: service * 3},
    "size-moves-with-load": {"service": lambda service: np.sort(service)},
    "placeholder-client": {"client": lambda client: np.where(ROW % 3, "0", client)},
    "dominant-client": {"client": lambda client: np.where(ROW % 3, "secret", client)},
    "fast-client": {
        "time": lambda time: np.append(time[:-80], time[-80] + ROW[:80] / 10),
        "client": lambda client: np.where(ROW >= SIZE - 80, "secret", client),
    },
    "session-timeout": {"client": lambda client: client[ROW % 100]},
}


@pytest.mark.parametrize("trap", TRAPS)
def test_each_trap_is_found_and_no_client_is_named(qplan_cli, columns_file, columns, trap):
    changed = {name: change(columns[name]) for name, change in TRAPS[trap].items()}
    done = qplan_cli("inspect", columns_file(**columns | changed), "--json", "--where", "client != 'secret7'")
    assert trap in [notice["code"] for notice in done.json["warnings"]]
    assert "secret" not in done.out + done.err


def test_a_response_time_is_said_to_be_taken_as_service(columns_file):
    found = inspect(columns_file(time=[0.5, 1.5], latency_ms=[20, 40]))
    assert (found.service.mean, [notice.code for notice in found.warnings]) == (0.03, ["includes-waiting"])


def test_the_table_and_the_picture(qplan_cli, columns_file, columns, tmp_path):
    done = qplan_cli("inspect", columns_file(**columns), "--plot", tmp_path / "log.svg")
    assert "6000 requests from 6000 clients" in done.out
    assert "Guessed: time from 'time'" in done.out
    assert "Burstiness" in (tmp_path / "log.svg").read_text()
