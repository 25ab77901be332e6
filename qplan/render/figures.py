"""Making and saving Matplotlib figures, without a window or any global state."""

from __future__ import annotations

import io
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Any

from qplan.core.errors import InputError, require_extra, shorten
from qplan.render.blocks import printable

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure, SubFigure

# From the palette of Okabe and Ito, which colour-blind readers can tell apart.
BLUE, RED, GREEN, GREY = "#0072B2", "#D55E00", "#009E73", "#555555"
COLOURS = (BLUE, RED, GREEN, "#E69F00", "#CC79A7", "#56B4E9", GREY)

# Without dates, the same answer gives the same file.
_METADATA: dict[str, dict[str, Any]] = {"png": {}, "svg": {"Date": None}, "pdf": {"CreationDate": None}}


def plain(text: str) -> str:
    """A user's text as a label, so that a dollar sign does not start a formula."""
    return shorten(printable(text), 90).replace("$", r"\$")


def check_plot_path(path: str | Path) -> None:
    """Call before a long job, so that a mistake costs no wait."""
    require_extra("matplotlib", "full", "drawing")
    if Path(path).suffix.lower()[1:] not in _METADATA:
        raise InputError(f"cannot tell which kind of picture {path} is", "end its name in .png, .svg or .pdf")


def new_figure(panels: int, banner: tuple[float, float] | None = None) -> tuple[Figure, list[Axes]]:
    """A `banner` of so many inches across and down is a further panel, which comes first."""
    require_extra("matplotlib", "full", "drawing")
    from matplotlib.figure import Figure

    columns = {0: 1, 1: 1, 2: 2, 4: 2}.get(panels, 3)
    width, heights = (6.8, 9.6, 12.6)[columns - 1], [3.3] * -(-panels // columns)
    if banner:
        # The panels under a banner have their legends below them.
        width, heights = max(width, banner[0] + 0.3), [banner[1], *(height + 0.7 for height in heights)]
    figure = Figure(figsize=(width, 0.6 + sum(heights)), layout="constrained")
    axes: list[Axes] = []
    below: Figure | SubFigure = figure
    if banner:
        grid = figure.add_gridspec(2, height_ratios=[heights[0], sum(heights[1:]) or 1e-3])
        axes, below = [figure.add_subfigure(grid[0]).add_subplot()], figure.add_subfigure(grid[1])
    axes += [below.add_subplot(-(-panels // columns), columns, index + 1) for index in range(panels)]
    return figure, _styled(axes)


def new_column(panels: int) -> tuple[Figure, list[Axes]]:
    require_extra("matplotlib", "full", "drawing")
    from matplotlib.figure import Figure

    figure = Figure(figsize=(9.0, 0.9 + 1.9 * panels), layout="constrained")
    return figure, _styled([figure.add_subplot(panels, 1, index + 1) for index in range(panels)])


def _styled(axes: list[Axes]) -> list[Axes]:
    for panel in axes:
        panel.set_prop_cycle(color=COLOURS)
        panel.spines[["top", "right"]].set_visible(False)
        panel.grid(alpha=0.25)
        panel.set_axisbelow(True)
    return axes


def figure_bytes(figure: Figure, kind: str) -> bytes:
    import matplotlib

    buffer = io.BytesIO()
    with matplotlib.rc_context({"svg.hashsalt": "qplan"}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # a name in a script that the font lacks
        figure.savefig(buffer, format=kind, dpi=120, metadata=_METADATA[kind])
    return buffer.getvalue()
