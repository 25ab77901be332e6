"""The fields of a `server-groups` scenario."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Annotated, ClassVar

from pydantic import Field

from qplan.core.errors import Fault, FieldPath, InputError, LimitError, NoExactMethodError, quote
from qplan.core.fields.spec import Context, fold
from qplan.core.fields.types import NaturalOrUnlimited, Positive, keyword
from qplan.core.findings import Finding
from qplan.core.findings.paper_models import Assumed, Assumption
from qplan.core.metrics.catalog import Catalog
from qplan.core.metrics.solution import Solution
from qplan.models.base import Model
from qplan.models.fields.arrivals import ArrivalsField
from qplan.models.levers import Lever
from qplan.models.server_groups.fields import GroupSpec, ObservedSpec, StateRates, reachable_rates
from qplan.models.server_groups.levers import levers_of
from qplan.models.server_groups.metrics import catalog_of
from qplan.models.server_groups.rate_formulas import RateFormulas
from qplan.models.server_groups.system import OVERFLOW, RANDOM_FREE, Group, System
from qplan.processes.arrivals import Arrivals

if TYPE_CHECKING:
    from qplan.simulation.simulator import Simulator

MAX_GROUPS = 200


class ServerGroups(Model):
    """Groups of unlike servers. Nobody waits: a customer who finds no server is lost."""

    groups: list[GroupSpec] = Field(description="The groups, in the order in which `overflow` tries them.")
    shared_limit: NaturalOrUnlimited = Field(
        None, description="The most that the widths of all customers may add up to; by default unlimited."
    )
    arrivals: ArrivalsField | None = Field(None, description="One stream for all groups, with `routing`.")
    routing: Annotated[str, keyword(RANDOM_FREE, OVERFLOW)] | None = Field(
        None, description="`random-free`: any free server, equally likely. `overflow`: the first free group."
    )
    arrival_rates: list[StateRates] | None = Field(
        None, description="In place of any `arrivals`: the rates in each state that can be reached."
    )
    scale: Positive = Field(1.0, description="Multiplies all traffic, however it is given.")
    observed: ObservedSpec | None = Field(None, description="Measured frequencies to test the model against.")

    metrics: ClassVar[Catalog] = catalog_of(["NAME"], observed=True, can_overload=True)
    metric_names_vary: ClassVar[bool] = True

    @property
    def decision(self) -> str | None:
        """The only group's servers, or else the shared limit, or else the last limited overflow group's."""
        if len(self.groups) == 1:
            return "groups.0.servers"
        if self.shared_limit:
            return "shared_limit"
        limited = [index for index, group in enumerate(self.groups) if group.servers]
        return f"groups.{limited[-1]}.servers" if limited and self.routing == OVERFLOW else None

    @property
    def growth(self) -> str:
        return "arrivals.scale" if self.arrivals else "scale"

    def check(self, context: Context) -> None:
        if not self.groups:
            raise InputError("there must be at least one group", "add {name, servers, service}", ("groups",))
        if len(self.groups) > MAX_GROUPS:
            message = f"there are {len(self.groups):,} groups, past the limit of {MAX_GROUPS}"
            raise LimitError(message, "merge groups that are alike", ("groups",))
        faults = [*self._traffic_faults(), *self._profile_faults()]
        faults += [
            f.under("groups", index) for index in range(len(self.groups)) for f in self._group_faults(index)
        ]
        if faults:
            raise InputError.of(faults)
        _ = self.system  # building it raises if a state that can be reached has no valid arrival rates

    def _traffic_faults(self) -> list[Fault]:
        if self.arrivals and self.arrival_rates is not None:
            return [Fault("give `arrivals` or `arrival_rates`, not both", "remove one", ("arrival_rates",))]
        if self.routing and not self.arrivals:
            return [Fault("only top-level `arrivals` are routed", "add them, or remove this", ("routing",))]
        if self.arrivals and not self.routing and len(self.groups) > 1:
            hint = f"add `routing: {RANDOM_FREE}` or `routing: {OVERFLOW}`"
            return [Fault("top-level `arrivals` need a routing", hint, ("routing",), missing=True)]
        return []

    def _group_faults(self, index: int) -> list[Fault]:
        group, faults = self.groups[index], []
        if fold(group.name) in (fold(other.name) for other in self.groups[:index]):
            faults.append(Fault(f"two groups are named {quote(group.name)}", "rename one", ("name",)))
        fed_from_above = self.arrivals is not None or self.arrival_rates is not None
        if any(other.arrival_rate for other in self.groups) and (
            fed_from_above or group.arrivals or not group.arrival_rate
        ):
            hint = "give every group an `arrival_rate`, and no other traffic"
            return [*faults, Fault("formulas cannot be mixed with other traffic", hint, ("arrival_rate",))]
        if group.arrivals and fed_from_above:
            message = "the traffic is given both for this group and for the whole pool"
            faults.append(Fault(message, "keep one of the two", ("arrivals",)))
        if not (group.arrivals or group.arrival_rate or fed_from_above):
            hint = "give each group `arrivals`, or the pool `arrivals` and `routing`"
            faults.append(Fault("this field is required", hint, ("arrivals",), missing=True))
        if self.shared_limit and group.width > self.shared_limit:
            message = f"is above `shared_limit`, which is {self.shared_limit:,}, so nobody could be served"
            faults.append(Fault(message, "raise the limit, or remove the group", ("width",)))
        if group.servers is None and self.arrivals and len(self.groups) > 1:
            if self.routing == RANDOM_FREE:
                message = "free servers cannot be equally likely when there is no end to them"
                faults.append(Fault(message, "give a number, or use `routing: overflow`", ("servers",)))
            elif group.peaked_factor >= 2 and not (self.shared_limit or self.arrivals.finite_source):
                message = "must be below 2 in an unlimited group that takes overflow"
                faults.append(Fault(message, "limit the group's `servers`", ("peaked_factor",)))
        return faults

    def _profile_faults(self) -> list[Fault]:
        streams = self._streams()
        faults = [
            Fault("in this model a profile cannot scale service times", "scale only the arrivals", path)
            for path, arrivals in streams.items()
            if arrivals.service_profile
        ]
        varying = {path: arrivals for path, arrivals in streams.items() if arrivals.varies}
        faults += [
            Fault("a finite source cannot vary in time here", "remove the profile", path)
            for path, arrivals in varying.items()
            if arrivals.finite_source
        ]
        if varying and not Arrivals(sum((each.streams for each in varying.values()), ())).period:
            message = "load that varies without repeating has no long run"
            faults.append(Fault(message, "give every profile the same `period`", next(iter(varying))))
        return faults

    def _streams(self) -> dict[FieldPath, Arrivals]:
        given: dict[FieldPath, Arrivals | None] = {("arrivals",): self.arrivals}
        given |= {("groups", index, "arrivals"): group.arrivals for index, group in enumerate(self.groups)}
        return {path: arrivals for path, arrivals in given.items() if arrivals}

    @cached_property
    def system(self) -> System:
        groups = tuple(
            Group(
                spec.name,
                float(spec.servers or math.inf),
                spec.width,
                spec.units,
                spec.service,
                spec.peaked_factor,
                arrivals.scaled(self.scale) if (arrivals := spec.arrivals or self.arrivals) else None,
            )
            for spec in self.groups
        )
        pool = System(groups, float(self.shared_limit or math.inf), self.routing if len(groups) > 1 else None)
        if formulas := [spec.arrival_rate for spec in self.groups if spec.arrival_rate]:
            return replace(pool, table=RateFormulas(formulas, pool, self.scale, self.time_unit).table())
        if self.arrival_rates is None:
            return pool
        table = reachable_rates(self.arrival_rates, pool)
        return replace(pool, table={state: self.scale * rates for state, rates in table.items()})

    def catalog(self) -> Catalog:
        names, endless = (group.name for group in self.groups), math.isinf(self.system.most_busy)
        return catalog_of(names, self.observed is not None, can_overload=endless)

    def _obstacle(self) -> NoExactMethodError | None:
        for path, arrivals in self._streams().items():
            if not (arrivals.poisson or arrivals.finite_source):
                message = "only steady Poisson arrivals, one at a time, and finite sources are solved exactly"
                return NoExactMethodError(message, "use {type: poisson, rate: ...}", path)
        return None

    def solve(self) -> Solution:
        from qplan.models.server_groups.exact.solution import GroupsSolution

        if obstacle := self._obstacle():
            raise obstacle
        return GroupsSolution(self.system, self.observed)

    def simulator(self) -> Simulator:
        from qplan.models.server_groups.simulation.simulator import ServerGroupsSimulator

        return ServerGroupsSimulator(self.system, self.observed)

    def levers(self) -> Mapping[str, Lever]:
        return levers_of(self.system, self._obstacle() is None)

    def assumptions(self) -> list[Finding]:
        made = Assumed.NOBODY_WAITS, Assumed.ONE_SERVER_FOR_ALL_UNITS, Assumed.LONG_RUN
        return list(map(Assumption, made))


MODEL = ServerGroups
