"""The outcome of `check`: for people, and as JUnit XML for CI systems."""

from __future__ import annotations

from typing import Any
from xml.etree import ElementTree

from qplan.core.fields.display import counted, show_change, shown
from qplan.core.result import Status, Verdict
from qplan.planning.checks.check import CheckOutcome, CheckReport
from qplan.planning.checks.drift import Drift
from qplan.render.blocks import Block, Grid, Paragraph, printable
from qplan.render.records import result_record


def _moved(checked: CheckOutcome, drift: Drift) -> str:
    before, after = (shown(checked.result, drift.metric, value) for value in (drift.baseline, drift.value))
    change = "" if drift.change is None else f" ({show_change(drift.change)})"
    return f"{drift.metric} moved from {before} to {after}{change}"


def reasons(checked: CheckOutcome) -> list[str]:
    result = checked.result
    if checked.missing:
        return ["in the baseline, but now missing"]
    if checked.error:
        return [fault.headline for fault in checked.error.faults]
    missed = []
    for name, each in result.variants:
        lead = f"under {name}, " if name else ""
        missed += (
            [f"{lead}the system is overloaded"]
            if each.status is Status.UNSTABLE
            else [
                f"{lead}{check.wording} is {check.verdict}:"
                f" the value is {shown(each, check.metric, check.value)}"
                for check in each.targets
                if check.verdict is not Verdict.MET
            ]
        )
    return [*missed, *(_moved(checked, drift) for drift in checked.drift)]


def check_blocks(report: CheckReport) -> list[Block]:
    failing = [each for each in report.scenarios if each.exit_status]
    total = counted(len(report.scenarios), "scenario")
    lead = [f"{len(failing)} of {total} failed." if failing else f"{total} passed."]
    lead += ["The baseline was written."] if report.updated else []
    rows = [[each.key, "missing" if each.missing else each.result.status] for each in report.scenarios]
    grid = Grid(
        ["Scenario", "Status"],
        rows,
        "ll",
        ["bad" if each.exit_status else "good" for each in report.scenarios],
    )
    details = [Paragraph([f"{each.key}:", *(f"- {line}" for line in reasons(each))]) for each in failing]
    return [Paragraph(lead, "bad" if failing else "good"), grid, *details]


def check_record(checked: CheckOutcome) -> dict[str, Any]:
    return {"scenario": checked.key, **result_record(checked.result), "note": "; ".join(reasons(checked))}


def junit(report: CheckReport) -> str:
    errors = sum(bool(each.error) for each in report.scenarios)
    failures = sum(bool(each.exit_status) for each in report.scenarios) - errors
    counts = {"tests": str(len(report.scenarios)), "failures": str(failures), "errors": str(errors)}
    root = ElementTree.Element("testsuites", counts)
    suite = ElementTree.SubElement(root, "testsuite", counts, name="qplan")
    for each in report.scenarios:
        case = ElementTree.SubElement(
            suite, "testcase", classname=printable(each.key), name=printable(each.result.name)
        )
        if each.exit_status:
            lines = list(map(printable, reasons(each)))
            kind = "error" if each.error else "failure"
            ElementTree.SubElement(
                case, kind, message=lines[0], type=each.result.status.value
            ).text = "\n".join(lines)
    ElementTree.indent(root)
    return '<?xml version="1.0" encoding="UTF-8"?>\n' + ElementTree.tostring(root, encoding="unicode") + "\n"
