"""A log of several days as the forecast of one."""

from __future__ import annotations

from collections import defaultdict

from qplan.core.errors import InputError
from qplan.inference.inspection.survey import LogWindows
from qplan.io.logs.clock import DAY

_CLOCK = slice(11, 19)  # of a label such as 2024-03-14 08:30:00


def forecast_text(windows: LogWindows) -> str:
    """CSV with a row for each time of day, averaged over the days on which the log covers that window."""
    if not windows.on_the_clock or DAY % windows.length or windows.length % 1:
        raise InputError("a forecast needs windows that divide a day", "give one such as --window 30min")
    if not all(start[_CLOCK].count(":") == 2 for start in windows.start):
        raise InputError("a forecast by time of day needs a log whose times have a date or a clock")
    counts, work = defaultdict(list), defaultdict[str, float](float)
    for index, (start, rate) in enumerate(zip(windows.start, windows.rate, strict=True)):
        counts[start[_CLOCK]].append(count := round(rate * windows.length))
        work[start[_CLOCK]] += count * ((windows.service_mean and windows.service_mean[index]) or 0.0)
    # Less than a day is kept in its own order, since it may pass midnight.
    times = sorted(counts) if len(counts) < len(windows.start) else list(counts)
    lines = ["time,count,highest_count,days"]
    if windows.service_mean:
        lines[0] += ",service_mean (s)"
    for time in times:
        total, days = sum(counts[time]), len(counts[time])
        cells = [time, f"{total / days:.8g}", str(max(counts[time])), str(days)]
        if windows.service_mean:
            cells.append(f"{work[time] / total:.6g}" if total else "")
        lines.append(",".join(cells))
    return "\n".join(lines) + "\n"
