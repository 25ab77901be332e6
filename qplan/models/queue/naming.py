"""Which classic model a queue is."""

from __future__ import annotations

from typing import TYPE_CHECKING

from qplan.fields.display import counted
from qplan.processes.arrivals import Arrivals, MarkovStream, RenewalStream
from qplan.processes.durations import Duration

if TYPE_CHECKING:
    from qplan.models.queue.model import Queue


def _law_letter(law: Duration) -> str:
    return "M" if law.order == 1 else "PH" if law.order else "D" if law.variance == 0 else "G"


def _arrival_letter(arrivals: Arrivals) -> str:
    streams = arrivals.streams
    if arrivals.finite_source:
        letter = "M"
    elif all(isinstance(stream, MarkovStream) and stream.bmap.order == 1 for stream in streams):
        letter = "M" if arrivals.single else "M^X"
    elif any(isinstance(stream, RenewalStream) for stream in streams):
        alone = streams[0] if len(streams) == 1 else None
        letter = "D" if isinstance(alone, RenewalStream) and alone.gap.variance == 0 else "G"
    else:
        letter = "MAP" if arrivals.single else "BMAP"
    return f"{letter}(t)" if arrivals.varies else letter


def classic_name(model: Queue) -> str:
    """Kendall's notation, after the model's own name where it has one."""
    source, room = model.arrivals.finite_source, model.waiting_room
    notation = f"{_arrival_letter(model.arrivals)}/{_law_letter(model.service)}/{model.servers}"
    if room is not None or source:
        notation += f"/{'' if room is None else model.servers + room}"
    notation += f"/{source.sources}" if source else ""
    notation += f"+{_law_letter(model.patience)}" if model.patience else ""
    name = ""
    if source and not model.arrivals.varies:
        name = "Engset" if room == 0 else "" if model.patience else "machine repair"
    elif model.arrivals.poisson and room == 0:
        name = "Erlang B"
    elif model.arrivals.poisson and room is None and model.service.order == 1:
        name = "Erlang C" if not model.patience else "Erlang A" if model.patience.order == 1 else ""
    return f"{name} ({notation})" if name else notation


def queue_remarks(model: Queue, overload: float | None) -> list[str]:
    remarks = [f"The model is {classic_name(model)}."]
    if overload:
        needed = int(overload * model.servers * (1 + 1e-12)) + 1
        remarks.insert(0, f"It takes {counted(needed, 'server')} to keep up.")
    return remarks
