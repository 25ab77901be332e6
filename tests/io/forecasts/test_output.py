"""The file's own days in an answer, and its closed hours."""

import csv

import pytest

import qplan
from qplan.render.plots.result import result_figure
from tests.scenarios import exponential, flow, network, queue, visit

DAYS = "Date,Hour,Calls\n2025-03-13,8,30\n2025-03-13,9,60\n2025-03-14,8,40\n2025-03-14,9,20\n"


@pytest.fixture
def plan(scenario_file):
    arrivals = {"type": "forecast", "path": str(scenario_file(DAYS, "days.csv")), "count": "Calls"}
    more = {"service": exponential("3min"), "patience": exponential("5min"), "answer_within": "20s"}
    return scenario_file(queue(arrivals=arrivals, servers=6, targets=["service_level >= 80%"], **more))


def dated_rows(text):
    return [" ".join(line.replace("|", "").split()) for line in text.splitlines() if "2025" in line[:8]]


@pytest.mark.parametrize("command", ["solve", "schedule"])
@pytest.mark.parametrize("form", ["table", "markdown"])
def test_a_table_has_one_row_for_a_night(qplan_cli, plan, command, form):
    rows = [row for row in dated_rows(qplan_cli(command, plan, "--format", form).out) if row[-1] != "."]
    starts = ["13 08:00 30", "13 09:00 60", "13 10:00 closed 22 h", "14 08:00 40", "14 09:00 20"]
    assert [row[8 : 8 + len(start)] for row, start in zip(rows, starts, strict=True)] == starts


def test_servers_that_stay_after_closing_keep_their_row(qplan_cli, plan):
    servers = [5, 5, 2, *[0] * 21, 5, 5]
    rows = dated_rows(qplan_cli("solve", plan, "--set", f"servers={servers}").out)
    assert rows[-4].startswith("2025-03-13 10:00 0 2")
    assert rows[-3] == "2025-03-13 11:00 closed 21 h 0"


def test_json_has_every_interval(qplan_cli, plan):
    result = qplan_cli("solve", plan, "--json").json
    assert result["series"]["time"] == [3600 * hour for hour in range(26)]
    assert result["clock"][::12] == ["2025-03-13 08:00", "2025-03-13 20:00", "2025-03-14 08:00"]


def test_csv_has_every_interval_and_reads_back(qplan_cli, plan, tmp_path):
    qplan_cli("schedule", plan, "-o", tmp_path / "roster.csv")
    roster = list(csv.DictReader((tmp_path / "roster.csv").read_text().splitlines()))
    done = qplan_cli(
        "solve", plan, "--series", "--format=csv", "--set", "servers={path: roster.csv, column: servers}"
    )
    solved = list(csv.DictReader(done.out.splitlines()))
    assert (done.status, len(roster), roster[-1]["clock"]) == (0, 26, "2025-03-14 09:00")
    for column in ("clock", "service_level"):
        assert [row[column] for row in solved] == [row[column] for row in roster]


def test_the_report_has_the_dates(qplan_cli, plan, tmp_path):
    qplan_cli("report", plan, "-o", tmp_path / "plan.html")
    page = (tmp_path / "plan.html").read_text("utf-8")
    assert "2025-03-14 08:00" in page
    assert "closed 22 h" in page


@pytest.mark.parametrize(
    ("days", "label"), [(["Mon", "Tue"], "00:00\nTue"), (["Mon", "Tue", "Wed", "Thu", "Fri"], "Thu")]
)
def test_a_plot_names_the_days(scenario_file, days, label):
    grid = scenario_file("Hour,Mon,Tue,Wed,Thu,Fri\n8,1,1,1,1,1\n16,2,2,2,2,2\n", "week.csv")
    figure = result_figure(
        qplan.solve(queue(arrivals={"type": "forecast", "path": str(grid), "count": days}))
    )
    assert label in [tick.get_text() for tick in figure.axes[0].get_xticklabels()]


def test_flows_whose_files_start_at_different_times_get_a_warning(scenario_file):
    flows = []
    for hour in (8, 9):
        path = scenario_file(f"Hour,count\n{hour},5\n{hour + 1},5\n", f"{hour}.csv")
        flows.append(
            flow(1, visit("s")) | {"name": f"f{hour}", "arrivals": {"type": "forecast", "path": str(path)}}
        )
    notices = qplan.load(network([{"name": "s"}], *flows)).checked.notices
    assert ["08:00" in each.message and "09:00" in each.message for each in notices] == [True]
