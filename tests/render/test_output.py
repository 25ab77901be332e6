import re
from html.parser import HTMLParser

import pytest

import qplan
from qplan.models import PURPOSES
from qplan.render.plots.plan import plan_figure
from qplan.render.plots.result import result_figure
from tests.scenarios import queue, tokens

HOSTILE = "=<script>[bold]$\\frac{x$ | *a* \x1b[31m"


def test_a_users_text_stays_text_in_every_format(qplan_cli, scenario_file, tmp_path):
    path = scenario_file(queue(name=HOSTILE))
    table = qplan_cli("solve", path, "--plot", tmp_path / "a.svg").out
    assert "<script>[bold]" in table
    assert "\x1b" not in table
    assert (
        r"=&lt;script>\[bold\]\$\\frac{x\$ \| \*a\*" in qplan_cli("solve", path, "--format", "markdown").out
    )
    assert qplan_cli("solve", path, "--format", "csv").out.splitlines()[1].startswith("'=")
    assert qplan_cli("solve", path, "--json").json["name"] == HOSTILE


@pytest.mark.parametrize(
    ("command", "suffix", "start"),
    [
        (["solve", "--joint", "requests,sessions"], "png", b"\x89PNG"),
        (["optimize"], "pdf", b"%PDF"),
        (["optimize", "--target", "wait_mean <= 1ms"], "png", b"\x89PNG"),
        (["solve", "--set", "tokens=9"], "png", b"\x89PNG"),
        (["sweep", "--vary", "tokens=1..7", "--vary", "sessions.pacing=open,closed"], "svg", b"<?xml"),
        (["sweep", "--vary", "sessions.pacing=open,closed", "--optimize"], "svg", b"<?xml"),
    ],
)
def test_pictures_are_written(qplan_cli, scenario_file, tmp_path, command, suffix, start):
    picture = tmp_path / f"picture.{suffix}"
    assert qplan_cli(*command, scenario_file(tokens(targets=["wait_p99 <= 3"])), "--plot", picture).status < 2
    assert picture.read_bytes().startswith(start)


def test_the_trade_off_marks_the_target_the_unstable_region_and_the_optimum():
    figure = plan_figure(qplan.optimize(tokens(targets=["sojourn_mean <= 1"])))
    legends = {text for panel in figure.axes for text in panel.get_legend_handles_labels()[1]}
    assert legends == {"sojourn_mean <= 1", "unstable", "best: 4", "meets the targets"}


def test_tails_are_on_a_log_axis():
    assert result_figure(qplan.solve(queue(), distributions=True)).axes[0].get_yscale() == "log"


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.sources, self.text = set(), [], ""
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.sources += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data + "|"


@pytest.mark.parametrize("model", PURPOSES)
def test_the_report_is_one_whole_page_for_every_model(qplan_cli, tmp_path, model):
    out = tmp_path / "report.html"
    assert (
        qplan_cli(
            "report", "-", "--set", f"name={HOSTILE}", "-o", out, stdin=qplan_cli("init", model).out
        ).status
        == 0
    )
    page = Page(out.read_text())
    assert "script" not in page.tags
    assert page.sources
    assert all(source.startswith("data:") for source in page.sources)
    assert all(part in page.text for part in ("Decision", "Assumptions", "most sensitive", "<script>"))


def test_the_reports_sensitivities_are_those_of_mm1(qplan_cli, scenario_file, tmp_path):
    qplan_cli("report", scenario_file(queue(targets=["sojourn_mean <= 5"])), "-o", tmp_path / "report.html")
    effects = dict(
        re.findall(r"([\w.]+)\|\+10%\|([+\d.]+)%", Page((tmp_path / "report.html").read_text()).text)
    )
    assert effects == {"service.mean": "+22.2", "arrivals.scale": "+11.1", "arrivals.rate": "+11.1"}
