"""A replay as blocks and as rows."""

from __future__ import annotations

from qplan.core.result import Result
from qplan.planning.plan import Plan
from qplan.render.blocks import Block
from qplan.render.plans import plan_blocks, plan_records
from qplan.render.records import Record, result_record
from qplan.render.results import result_blocks


def replay_blocks(result: Result) -> list[Block]:
    return plan_blocks(result) if isinstance(result, Plan) else result_blocks(result)


def replay_records(result: Result) -> list[Record]:
    return plan_records(result) if isinstance(result, Plan) else [result_record(result)]
