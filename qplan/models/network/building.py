"""From the fields to a `System`, with every check that needs more than one station or step."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace

from qplan.core.errors import Fault, FieldPath, InputError, LimitError, dotted, quote, suggest
from qplan.core.fields.quantities import SECONDS
from qplan.core.fields.spec import fold
from qplan.core.result import Notice
from qplan.models.fields.backlogs import check_backlog
from qplan.models.fields.schedules import Scheduled, count_at_first
from qplan.models.fields.stations import check_positive, servers_of
from qplan.models.network.fields import AttemptFields, FlowSpec, StationSpec, StepSpec
from qplan.models.network.system import Flow, Node, Step, System
from qplan.processes.durations import Duration, Hyperexponential, exponential
from qplan.processes.general_durations import Discrete, Lognormal, Pareto, Uniform, Weibull
from qplan.processes.logged import on_its_cores
from qplan.processes.measured_durations import Percentiles

MAX_STATIONS = MAX_FLOWS = 100
MAX_STEPS = 1000
MAX_NESTING = 25
MAX_FAN_OUT = 200
MAX_USERS = 250_000  # of one flow
MAX_COPIES = 100_000  # replicas of one station, over all replicas of its owners

_USUAL_CPU_PERIOD = 0.1  # seconds, as in Linux


class Builder:
    """Builds the `system`. It goes on after a fault, so that all faults are reported together."""

    def __init__(
        self,
        stations: Sequence[StationSpec],
        flows: Sequence[FlowSpec],
        scale: float,
        hit: Collection[FieldPath],
        time_unit: str,
    ) -> None:
        """`hit` holds the settings that incidents change."""
        self._hit, self._time_unit = hit, time_unit
        _check_limit(len(stations), MAX_STATIONS, "stations", ("stations",))
        _check_limit(len(flows), MAX_FLOWS, "flows", ("flows",))
        self._specs, self._scale = [_with_prefetch(spec, flows) for spec in stations], scale
        self._faults: list[Fault] = []
        self._names: set[str] = set()
        self._nodes: dict[int, Node] = {}  # by position
        self.notices: list[Notice] = []
        for position, spec in enumerate(stations):
            self._claim(spec.name, ("stations", position))
            self._node(position, ())
        built = tuple(self._flow(spec, ("flows", position)) for position, spec in enumerate(flows))
        if self._faults:
            raise InputError.of(self._faults)
        self.system = System(tuple(self._nodes.values()), built, 3600 / SECONDS[time_unit])
        _check_limit(sum(1 for flow in flows for _ in _all_of(flow.steps)), MAX_STEPS, "steps", ("flows",))
        self._check_use()

    def _fault(self, message: str, hint: str, path: FieldPath) -> None:
        self._faults.append(Fault(message, hint, path))

    def _claim(self, name: str, path: FieldPath) -> None:
        if fold(name) in self._names:
            hint = "stations, flows and steps each need a name of their own"
            self._fault(f"the name {quote(name)} is used twice", hint, (*path, "name"))
        self._names.add(fold(name))

    def _position_of(self, name: str, path: FieldPath) -> int | None:
        names = [spec.name for spec in self._specs]
        if fold(name) in map(fold, names):
            return list(map(fold, names)).index(fold(name))
        self._fault(f"there is no station {quote(name)}", suggest(name, names), path)
        return None

    def _node(self, position: int, inside: tuple[int, ...]) -> Node:
        """The station at this position. `inside` has those being built inside it, to detect a cycle."""
        if position in self._nodes:
            return self._nodes[position]
        spec, path, owner = self._specs[position], ("stations", position), None
        outer = self._position_of(spec.per, (*path, "per")) if spec.per else None
        if outer in (*inside, position):
            self._fault(f"{spec.name} would be inside itself", "remove a `per`", (*path, "per"))
        elif outer is not None:
            owner = self._node(outer, (*inside, position))
        can_vanish = (*path, "replicas") in self._hit or (
            isinstance(spec.replicas, Scheduled) and not spec.replicas.values.all()
        )
        node = _with_autoscaler(_node_of(spec, owner), spec, self._time_unit)
        node = self._nodes[position] = replace(
            node,
            can_vanish=can_vanish and not node.holds_visits_back,
            cpu_period=spec.cpu_period or _USUAL_CPU_PERIOD / SECONDS[self._time_unit],
        )
        _check_limit(node.copies, MAX_COPIES, "replicas in all", (*path, "replicas"))
        return node

    def _flow(self, spec: FlowSpec, path: FieldPath) -> Flow:
        self._claim(spec.name, path)
        request = self._attempts(
            spec, Step(dotted(path), steps=self._steps(spec.steps, (*path, "steps"), ())), path
        )
        flow = Flow(
            spec.name,
            request,
            None,
            spec.users or 0,
            spec.think,
            spec.answer_within,
            spec.priority,
            spec.backlog,
            spec.correlation,
        )
        if spec.correlation:
            self._check_correlated(spec.steps, (*path, "steps"))
        try:
            check_backlog(spec.backlog, spec.arrivals, _room_at_first(flow), (*path, "backlog"))
        except InputError as error:
            self._faults += error.faults
        if spec.arrivals and (source := spec.arrivals.finite_source):
            flow = replace(flow, users=source.sources, think=exponential(source.rate))
        elif spec.arrivals:
            arrivals = spec.arrivals if self._scale == 1 else spec.arrivals.scaled(self._scale)
            return replace(flow, arrivals=arrivals.for_service(_work_of(request) or 1.0))
        if flow.think and not flow.think.mean and _can_end_at_once(request):
            message = "a request can end at once, and its user would then send without pause for ever"
            self._fault(message, "give a think time above 0", (*path, "think"))
        # Rounded up, so that `headroom` never reports a scale for more users than were tried.
        users = math.ceil(flow.users * self._scale * (1 - 1e-12))
        _check_limit(users, MAX_USERS, "users", path, "give their rate as `arrivals`")
        return replace(flow, users=users)

    def _check_correlated(self, specs: Sequence[StepSpec], path: FieldPath) -> None:
        for position, spec in enumerate(specs):
            for field in ("service", "delay", "transit"):
                if (law := getattr(spec, field)) and not _has_plain_percentiles(law):
                    hint = "use lognormal, percentiles, exponential, weibull, pareto, uniform or samples"
                    self._fault(
                        "a flow with a `correlation` cannot have this law", hint, (*path, position, field)
                    )
            self._check_correlated(spec.inner, (*path, position, spec.inner_field))

    def _steps(
        self, specs: Sequence[StepSpec], path: FieldPath, inside: tuple[Node, ...]
    ) -> tuple[Step, ...]:
        _check_limit(len(path) // 2, MAX_NESTING, "levels of steps", path)
        if path[-1] == "parallel":
            _check_limit(len(specs), MAX_FAN_OUT, "steps in parallel", path)
        return tuple(self._step(spec, (*path, position), inside) for position, spec in enumerate(specs))

    def _step(self, spec: StepSpec, path: FieldPath, inside: tuple[Node, ...]) -> Step:
        if spec.name:
            self._claim(spec.name, path)
        step = self._visit(spec, path, () if spec.background else inside)
        if spec.transit and spec.transit.mean:
            way = Step(step.place, delay=spec.transit, on_the_way_to=step.at)
            step = Step(step.place, steps=(way, step))
        step = self._attempts(spec, replace(step, name=spec.name or ""), path)
        if spec.background:
            step = Step(step.place, starts=step)
        count = spec.repeat or spec.fan_out
        if count is None or (count.mean == 1 and not count.variance):
            return replace(step, probability=spec.probability)
        if spec.fan_out:
            _check_limit(math.ceil(count.mean), MAX_FAN_OUT, "steps in parallel", (*path, "fan_out"))
        return replace(step, probability=spec.probability, repeat=count, fans_out=bool(spec.fan_out))

    def _visit(self, spec: StepSpec, path: FieldPath, inside: tuple[Node, ...]) -> Step:
        """What one attempt at the step does, once it is there."""
        at = self._visited(spec.at, (*path, "at"), inside) if spec.at else None
        if at:
            inside = (*inside, at)
        service = spec.service
        if service and not inside:
            hint = "add `at` with a station; or use `delay`, which takes no server"
            self._fault("this work has no station to run on", hint, (*path, "service"))
        elif service:
            serving = inside[-1].serving
            service = on_its_cores(service, serving.is_steady)
            service = service if serving.service.mean == 1 else service.stretched(serving.service.mean)
        return Step(
            dotted(path),
            at=at,
            limit=spec.limit or math.inf,
            within=inside[-1] if inside else None,
            service=service,
            delay=spec.delay,
            steps=self._steps(spec.inner, (*path, spec.inner_field), inside),
            parallel=bool(spec.parallel),
            is_choice=bool(spec.choice),
        )

    def _visited(self, name: str, path: FieldPath, inside: tuple[Node, ...]) -> Node:
        if (position := self._position_of(name, path)) is None:
            return _node_of(StationSpec.read({"name": "unknown"}), None)
        node = self._nodes[position]
        if node.owner and node.owner not in inside and not self._faults:
            message = f"each replica of {node.owner.name} has its own {node.name}, and this step is in none"
            self._fault(message, f"put it among the steps of a step with `at: {node.owner.name}`", path)
        return node

    def _attempts(self, spec: AttemptFields, step: Step, path: FieldPath) -> Step:
        step = replace(step, timeout=spec.timeout, cancel=spec.cancel)
        retry = spec.retry.policy if spec.retry and step.can_fail else None
        if retry and retry.is_endless and not retry.backoff.mean and _can_fail_at_once(step):
            message = "an attempt can fail at once, and would then be repeated for ever in no time"
            self._fault(message, "add a `backoff`, or limit the attempts", (*path, "retry"))
        return replace(step, retry=retry)

    def _check_use(self) -> None:
        """Refuse a slowdown that turns negative, and warn of fields that do nothing."""
        for position, node in self._nodes.items():
            spec, steps = self._specs[position], [step for step in self.system.steps if step.within is node]
            if spec.usl:
                is_serial = not any(step.forks or (step.timeout and not step.at) for step in steps)
                most = min(node.serving.slots, node.tokens if is_serial else math.inf)
                check_positive(spec.usl.law, most, ("stations", position, "usl"))
            if node.autoscale and node.autoscale.cpu and not any(step.service for step in steps):
                message = f"no `service` runs on {node.name} itself, so it would never use any CPU"
                raise InputError(
                    message, "give it work, or another target", ("stations", position, "autoscale", "cpu")
                )
            if unused := _unused(spec, node, steps):
                self.notices.append(Notice("unused", unused))


def _node_of(spec: StationSpec, owner: Node | None) -> Node:
    """A station. Steps bring their own service laws, so its own is a stand-in with a mean of 1 / speed."""
    line = (None, None) if spec.tokens else (spec.waiting_room, spec.patience)
    node = Node(
        spec.name,
        servers_of(spec, exponential(1.0), *line),
        spec.discipline == "preemptive" and spec.servers is not None,
        replicas=spec.replicas,
        first_replicas=count_at_first(spec.replicas),
        balancer=spec.chosen_balancer,
        owner=owner,
        cpu_limit=spec.cpu_limit or math.inf,
        reports_cpu=bool(spec.cpu_limit or spec.cpu_request),
    )
    if spec.tokens is None:
        return node
    room = math.inf if spec.waiting_room is None else spec.waiting_room
    return replace(node, tokens=spec.tokens, token_room=room, token_patience=spec.patience if room else None)


def _with_autoscaler(node: Node, spec: StationSpec, time_unit: str) -> Node:
    """A count at time 0 that is outside its bounds is taken to have been put right already."""
    if (own := spec.autoscale) is None:
        return node
    is_idle = own.scales_to_zero and not spec.replicas
    return replace(
        node,
        replicas=own.max,
        first_replicas=0 if is_idle else min(max(spec.replicas, own.min), own.max),
        autoscale=None if own.is_pinned else own.built(spec.cpu_request, spec.startup, time_unit),
        reports_replicas=True,
    )


def _with_prefetch(spec: StationSpec, flows: Sequence[FlowSpec]) -> StationSpec:
    """Without `tokens`, a replica that pulls takes one visit for each of its servers.

    Plain servers that only serve do so by themselves. Any others need as many tokens.
    """
    if spec.chosen_balancer != "pull" or spec.tokens:
        return spec
    visits = [step for flow in flows for step in _all_of(flow.steps) if fold(step.at) == fold(spec.name)]
    is_plain = spec.discipline == "fcfs" and all(step.service for step in visits)
    return spec if is_plain else spec.model_copy(update={"tokens": spec.servers})


def _all_of(steps: Sequence[StepSpec]) -> Iterator[StepSpec]:
    for step in steps:
        yield step
        yield from _all_of(step.inner)


def _room_at_first(flow: Flow) -> float | None:
    """For a backlog, at the station that the flow visits first. None if nothing would make it wait there."""
    step = flow.way_in[-1]
    if (node := step.at) is None or not (node.has_tokens or node.has_servers):
        return None
    in_one = node.tokens + node.token_room if node.has_tokens else node.serving.capacity
    return min(in_one, step.limit) * max(node.first_replicas, 1)


def _work_of(step: Step) -> float:
    """The mean work of a step and all inside it, as the scenario gives it: before any station's speed."""
    own = step.service.mean / step.within.serving.service.mean if step.service and step.within else 0.0
    return step.times * (own + sum(map(_work_of, [step.starts] if step.starts else step.steps)))


def _has_plain_percentiles(law: Duration) -> bool:
    if isinstance(law, Hyperexponential):
        return len(law.rates) == 1
    return isinstance(law, Lognormal | Percentiles | Weibull | Pareto | Uniform | Discrete)


def _unused(spec: StationSpec, node: Node, steps: list[Step]) -> str:
    if not steps:
        return f"no step visits the station {node.name}"
    if node.has_cpu_limit and not any(step.service for step in steps):
        return f"the `cpu_limit` of {node.name} has no effect, because no `service` runs there"
    if node.is_contended and not any(step.service for step in steps):
        return f"no `service` runs on the servers of {node.name}; to limit its visits, give it `tokens`"
    if spec.patience and not (node.token_patience or node.serving.patience):
        return f"the `patience` of {node.name} has no effect, because no visit ever waits in its line"
    if spec.startup and not spec.autoscale:
        return f"the `startup` of {node.name} has no effect without `autoscale`"
    if spec.waiting_room is not None and not (node.has_tokens or node.has_servers):
        return f"the `waiting_room` of {node.name} has no effect without `tokens` or `servers`"
    return ""


def _check_limit(
    count: int, most: int, what: str, path: FieldPath, hint: str = "merge those that are alike"
) -> None:
    if count > most:
        raise LimitError(f"there are {count:,} {what}, past the limit of {most:,}", hint, path)


def _can_fail_at_once(step: Step) -> bool:
    """Whether one attempt at this step can fail without any time passing."""
    is_refused = step.at is not None and (
        math.isfinite(min(step.limit, step.at.token_room)) or step.at.can_vanish
    )
    if is_refused or (step.service and step.within and math.isfinite(step.within.serving.capacity)):
        return True
    for inner in step.steps:
        if _can_fail_at_once(inner) and not (inner.retry and inner.retry.is_endless):
            return True
        if step.is_sequence and not _takes_no_time(inner):
            break
    return False


def _takes_no_time(step: Step) -> bool:
    if not step.times or step.starts or (step.delay and not step.delay.mean):
        return True
    return bool(step.steps) and all(map(_takes_no_time, step.steps))


def _can_end_at_once(request: Step) -> bool:
    pauses = request.retry and request.retry.is_endless and request.retry.backoff.mean
    return _takes_no_time(request) or (_can_fail_at_once(request) and not pauses)
