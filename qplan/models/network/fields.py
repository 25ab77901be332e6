"""Stations, flows and steps as a scenario spells them."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import Field

from qplan.core.errors import InputError, quote
from qplan.core.fields.names import LONGEST_NAME, is_a_name
from qplan.core.fields.spec import Context, ListOf, Reader, Spec
from qplan.core.fields.types import (
    Cores,
    Flag,
    Natural,
    NaturalOrUnlimited,
    Share,
    Text,
    Time,
    TimeOrZero,
    WholeOrUnlimited,
    keyword,
    read_each,
)
from qplan.models.fields.autoscale import AutoscaleSpec
from qplan.models.fields.backlogs import BacklogField
from qplan.models.fields.counts import AnyCountField
from qplan.models.fields.durations import DurationField, DurationOrTimeField
from qplan.models.fields.fitted import Traced
from qplan.models.fields.logs import ArrivalsOrLogField
from qplan.models.fields.retries import RetrySpec
from qplan.models.fields.schedules import LimitOrSchedule, ReplicasOrSchedule, Scheduled
from qplan.models.fields.stations import SlowdownField, SpeedField, UslField

_ACTIONS = ("service", "delay", "steps", "parallel", "choice")


def _read_name(value: object, _context: Context) -> str:
    if not isinstance(value, str) or not is_a_name(value.strip()):
        hint = (
            f"start with a letter, and use at most {LONGEST_NAME} letters, digits, spaces, hyphens and"
            " underscores"
        )
        raise InputError(f"{quote(value)} cannot be a name", hint)
    return value.strip()


Name = Annotated[str, Reader(_read_name, lambda: {"title": "name", "type": "string"})]


class StationSpec(Spec):
    name: Name = Field(description="What steps, metrics and settings call it.")
    replicas: ReplicasOrSchedule = Field(
        1,
        description="Copies of it behind a balancer; with `autoscale`, at time 0. Other counts are for each.",
    )
    balancer: (
        Annotated[str, keyword("random", "round-robin", "least-requests", "two-choices", "pull")] | None
    ) = Field(
        None,
        description="How a visit gets a replica. By default `random`; `pull`, if it scales on `backlog`.",
    )
    per: Text | None = Field(None, description="A station, in each replica of which there is a copy of this.")
    tokens: LimitOrSchedule = Field(
        None, description="How many visits may be inside at once; by default unlimited."
    )
    servers: LimitOrSchedule = Field(None, description="What a `service` runs on; by default unlimited.")
    waiting_room: WholeOrUnlimited = Field(
        None, description="Places in the line for a token or, without `tokens`, for a server."
    )
    patience: DurationField | None = Field(None, description="How long a visit waits in that line.")
    discipline: Annotated[str, keyword("fcfs", "sharing", "preemptive")] = Field(
        "fcfs", description="As in `queue`; or `preemptive`: an urgent request displaces the least urgent."
    )
    usl: UslField = None
    slowdown: SlowdownField = None
    speed: SpeedField = 1.0
    overtime: Flag | None = Field(None, description="In place of the scenario's own, for this station.")
    cpu_limit: Cores | None = Field(
        None,
        description="A replica that has used this many cores' time in a period stands still until the next.",
    )
    cpu_period: Time | None = Field(None, description="The period of `cpu_limit`; by default 100 ms.")
    cpu_request: Cores | None = Field(None, description="The cores that are reserved for each replica.")
    autoscale: AutoscaleSpec | None = Field(None, description="An autoscaler, which sets the replicas.")
    startup: DurationOrTimeField | None = Field(
        None, description="From when the autoscaler asks for a replica until that takes visits."
    )
    manifest: Text | None = Field(
        None,
        description="Kubernetes YAML, for the replicas, CPU and autoscaler that are not given here.",
    )
    traced: Traced | None = Field(
        None,
        description="Written by `qplan fit` if its capacity is unknown. Above that load, no target is met.",
    )

    @property
    def chosen_balancer(self) -> str:
        return self.balancer or ("pull" if self.autoscale and self.autoscale.backlog else "random")

    def check(self, context: Context) -> None:
        self._check_cpu()
        if self.per and (self.autoscale or self.balancer == "pull"):
            field = "autoscale" if self.autoscale else "balancer"
            raise InputError(
                "this is not for a station that is inside another", f"give it to {self.per}", (field,)
            )
        if self.autoscale and isinstance(self.replicas, Scheduled):
            message = "a schedule and `autoscale` cannot both set the replicas"
            raise InputError(message, "give one number, for time 0, or remove `autoscale`", ("replicas",))
        if not (self.replicas or self.autoscale):
            raise InputError(
                "must be at least 1, but is 0", "only an autoscaler can start from 0", ("replicas",)
            )

    def _check_cpu(self) -> None:
        if self.autoscale and self.autoscale.cpu and not self.cpu_request:
            message = "a `cpu` target is a share of the request, and there is none"
            raise InputError(message, "add `cpu_request: 500m` to the station", ("autoscale", "cpu"))
        if self.cpu_period and not self.cpu_limit:
            raise InputError("there is no limit to have a period", "add `cpu_limit`", ("cpu_period",))
        if self.cpu_request and self.cpu_limit and self.cpu_request > self.cpu_limit:
            raise InputError(
                "a request cannot be above the limit", "lower it, or raise `cpu_limit`", ("cpu_request",)
            )


def _read_steps(data: object, context: Context) -> list[StepSpec]:
    return read_each(data, lambda step: StepSpec.read(step, context))


def _steps_schema(items: dict[str, Any]) -> dict[str, Any]:
    return {"title": "list of steps", "type": "array", "items": items, "minItems": 1}


# A schema cannot hold itself, so an editor checks the fields of the outermost steps only.
_InnerSteps = Annotated[
    list[Any], Reader(_read_steps, lambda: _steps_schema({"type": "object"}), lambda: [ListOf(StepSpec)])
]
_Steps = Annotated[
    list[Any], Reader(_read_steps, lambda: _steps_schema(StepSpec.whole_schema()), lambda: [ListOf(StepSpec)])
]


class AttemptFields(Spec):
    """What a flow and a step have in common."""

    timeout: DurationOrTimeField | None = Field(None, description="When the caller gives up on an attempt.")
    cancel: Flag = Field(False, description="Whether an attempt that times out is withdrawn at once.")
    retry: RetrySpec | None = Field(None, description="How the caller tries again after a failure.")

    def check(self, context: Context) -> None:
        if self.timeout and not self.timeout.mean:
            raise InputError("must be above 0", "leave it out for no timeout", ("timeout",))
        if self.cancel and not self.timeout:
            raise InputError("there is no timeout to cancel at", "add `timeout` beside it", ("cancel",))


class StepSpec(AttemptFields):
    service: DurationField | None = Field(None, description="Work on the station that it is at or inside.")
    delay: DurationOrTimeField | None = Field(None, description="Time that takes no server.")
    steps: _InnerSteps | None = Field(None, description="Steps that are done in order.")
    parallel: _InnerSteps | None = Field(None, description="Steps that start together. It waits for all.")
    choice: _InnerSteps | None = Field(
        None, description="Steps of which at most one is done, each with its `probability`."
    )
    at: Text | None = Field(None, description="A station to visit for the length of this step.")
    transit: DurationOrTimeField | None = Field(
        None, description="The time on the way to that station and back, which is no part of the visit."
    )
    limit: NaturalOrUnlimited = Field(
        None, description="The visit fails at once if the replica has this many, inside or in line."
    )
    probability: Share = Field(1.0, description="The chance that the step is done.")
    repeat: AnyCountField | None = Field(None, description="How many times in a row it is then done.")
    fan_out: AnyCountField | None = Field(None, description="Or how many times at once. It waits for all.")
    background: Flag = Field(False, description="Whether the request goes on without waiting for it.")
    name: Name | None = Field(None, description="Gives the step metrics of its own.")

    @property
    def inner_field(self) -> str:
        """The one that may hold further steps."""
        return "parallel" if self.parallel else "choice" if self.choice else "steps"

    @property
    def inner(self) -> list[StepSpec]:
        return self.steps or self.parallel or self.choice or []

    def check(self, context: Context) -> None:
        super().check(context)
        given = [name for name in _ACTIONS if getattr(self, name) is not None]
        if not given:
            raise InputError("this step does nothing", "add `service`, `delay`, `steps` or `parallel`")
        if len(given) > 1:
            message = f"a step does one thing, but this has `{given[0]}` and `{given[1]}`"
            raise InputError(message, "make each a step of its own, under `steps`", (given[1],))
        if self.limit and not self.at:
            raise InputError("a limit is on a visit", "add `at` beside it", ("limit",))
        if self.transit and not self.at:
            raise InputError("a transit is to a station", "add `at` beside it, or use `delay`", ("transit",))
        if self.repeat and self.fan_out:
            hint = "put one of them on a step inside the other's"
            raise InputError("a step has either `repeat` or `fan_out`", hint, ("fan_out",))
        if (total := sum(each.probability for each in self.choice or ())) > 1 + 1e-9:
            message = f"the probabilities of these steps add up to {total:.4g}, which is more than 1"
            raise InputError(message, "give each its `probability`", ("choice",))


class _Senders(Spec):
    name: Name = Field(description="What metrics and settings call it.")
    arrivals: ArrivalsOrLogField | None = Field(None, description="How its requests arrive.")
    users: Natural | None = Field(None, description="Or so many users, who each wait for their answer.")
    think: DurationOrTimeField | None = Field(None, description="From an answer to that user's next request.")


# Pydantic reads the last base's fields first. `arrivals` must come first, since a duration may use its log.
class FlowSpec(AttemptFields, _Senders):
    answer_within: TimeOrZero | None = Field(
        None, description="The time that `service_level` counts as good."
    )
    priority: Natural = Field(1, description="Its place in every line: 1 is the most urgent.")
    backlog: BacklogField = 0
    correlation: Share = Field(
        0.0, description="How alike the steps of one request are in being slow. Each keeps its own law."
    )
    steps: _Steps = Field(description="What each request does, in order.")

    def check(self, context: Context) -> None:
        super().check(context)
        if self.one_of("arrivals", "users") == "arrivals" and self.think:
            raise InputError("only `users` think", "remove it, or use `users` for `arrivals`", ("think",))
        if self.users and not self.think:
            raise InputError("`users` need a think time", "add `think: 5s`, or `think: 0`", ("users",))
        if self.arrivals and self.arrivals.finite_source and self.arrivals.varies:
            raise InputError("a finite source takes no profile in a network", path=("arrivals", "profile"))


def _read_flows(data: object, context: Context) -> list[FlowSpec]:
    """Each flow is read with no logs in the context, so that `{type: log}` means its own flow's log."""
    logs = context.logs

    def read(flow: Mapping[str, Any]) -> FlowSpec:
        context.logs = []
        try:
            return FlowSpec.read(flow, context)
        finally:
            logs.extend(context.logs)
            context.logs = logs

    return read_each(data, read)


Flows = Annotated[
    list[FlowSpec],
    Reader(
        _read_flows,
        lambda: {"title": "list", "type": "array", "items": FlowSpec.whole_schema(), "minItems": 1},
        lambda: [ListOf(FlowSpec)],
    ),
]
