"""Which files and options make `fit` write an application, and the fit of each."""

from __future__ import annotations

import math
import os
from dataclasses import dataclass, replace

from qplan.core.errors import InputError
from qplan.core.findings import calibration
from qplan.inference.app_fitting import from_log, from_test
from qplan.inference.app_fitting.evidence import CATALOG
from qplan.inference.app_fitting.fit import AppRequest, fit_app
from qplan.inference.app_fitting.outcome import AppFit
from qplan.inference.replay import TrafficOptions
from qplan.io.load_tests.records import load_test_of
from qplan.io.load_tests.steps import LoadTest
from qplan.io.load_tests.tables import as_table_of_steps, table_test
from qplan.io.logs.conclusions import SystemOptions
from qplan.io.logs.log import RequestLog
from qplan.io.logs.options import LogPaths
from qplan.io.logs.paths import log_files
from qplan.io.tables.table import Table
from qplan.scenario.targets import check_target_options


def describes_an_app(log: RequestLog) -> bool:
    """A load test shows the CPU time by itself, and a server's log needs the CPU use."""
    cores = log.reading.cores
    return bool(
        cores
        and cores.is_count_known
        and (cores.given or (log.reading.is_load_test and log.responses is not None))
    )


def table_of_steps(paths: LogPaths) -> Table | None:
    files = log_files(paths)
    return as_table_of_steps(files[0]) if len(files) == 1 else None


@dataclass(frozen=True)
class AppOptions:
    """The options of `fit`."""

    traffic: TrafficOptions
    servers: int | None
    tokens: int | None
    exact: bool
    max_error: float | None
    targets: tuple[str, ...]

    def fit(self, source: Table | RequestLog) -> AppFit:
        if isinstance(source, RequestLog):
            return _fit_requests(source, self._request(source.reading.file))
        request = self._request(os.path.basename(source.file))
        if self.traffic.options.get("logged_cpu") is not None:
            raise InputError("--logged-cpu is for a log", "give each step's CPU use in a column named `cpu`")
        return _fit_test(table_test(source, request.logged_cores), request)

    def _request(self, name: str) -> AppRequest:
        system = SystemOptions.of(self.traffic.options)
        logged, planned = system.cores.logged, system.cores.planned or system.cores.logged
        if logged is None or planned is None:
            raise InputError(
                f"{name} is a load test, and its fit needs the server's cores", "add --logged-cores"
            )
        if logged % 1 or (math.isfinite(planned) and planned % 1):
            raise InputError(
                "a fit needs whole cores", "give the machine's, and add `cpu_limit` to the scenario"
            )
        unused = {"--tokens": self.tokens, "--linger": self.traffic.linger, "--method exact": self.exact}
        if option := next((option for option, given in unused.items() if given), None):
            raise InputError(f"{option} does not apply to a fit with cores", "the workers are --servers")
        check_target_options(self.targets, CATALOG)
        return AppRequest(
            name,
            logged,
            system.servers,
            planned,
            self.servers,
            self.traffic.scale,
            self.max_error,
            self.targets,
        )


def _fit_requests(log: RequestLog, request: AppRequest) -> AppFit:
    reading = log.reading
    request = replace(request, logged_workers=reading.logged_servers)
    if reading.is_load_test and log.responses is not None:
        fit = _fit_test(_with_cpu(load_test_of(log), log), request)
        # What a replay would conclude from the whole log is not used here.
        fit.log = replace(reading, findings=[])
        fit.warnings += [
            each for each in reading.notices if each.code not in ("includes-waiting", "never-served")
        ]
    else:
        fit = fit_app(from_log.evidence_of(log), request, is_a_log=True)
        fit.log = reading
        fit.warnings += reading.notices
        fit.findings += reading.caveats
    return fit


def _with_cpu(test: LoadTest, log: RequestLog) -> LoadTest:
    """A CPU use over the whole test gives that of its busiest step."""
    assert log.reading.cores
    if not (use := log.reading.cores.given):
        return test
    busiest = max(test.steps, key=lambda step: step.rate or 0.0)
    own = replace(busiest, cpu=min(use * (busiest.rate or 0.0) * log.span / len(log.served.times), 1.0))
    return replace(test, steps=[own if step is busiest else step for step in test.steps])


def _fit_test(test: LoadTest, request: AppRequest) -> AppFit:
    fit = fit_app(from_test.evidence_of(test, request.logged_cores), request, is_a_log=False)
    if test.left_out:
        fit.findings.append(calibration.RampsLeftOut(len(test.steps), test.left_out))
    return fit
