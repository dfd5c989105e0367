"""Draw the figures that a sweep file describes, the papers' among them."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import matplotlib
import polars as pl
from matplotlib.figure import Figure as Canvas

from cachenet.errors import note, quote
from cachenet.experiments.sweeps.figures import Figure
from cachenet.io.files import atomic_file
from cachenet.report.figures.sweeps.layout import Panel, arrange
from cachenet.report.figures.sweeps.marks import MARKS, legend_handles, styles_for

MOST_PANELS = 60
STYLE: Any = {
    "text.parse_math": False,  # labels are the user's text
    "font.size": 9,
    "axes.titlesize": 9.5,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.axisbelow": True,
}


def write_figures(figures: Sequence[Figure], table: pl.DataFrame, series: pl.DataFrame, folder: Path) -> list[Path]:
    files = []
    for figure in figures:
        panels = arrange(figure, series if figure.x is None else table)
        if not 0 < len(panels) <= MOST_PANELS:
            fault = f"it has more than {MOST_PANELS} panels" if panels else "no cell has a number for it"
            note(f"the figure {quote(figure.name)} is not drawn: {fault}")
            continue
        files.append(folder / f"{figure.name}.png")
        with matplotlib.rc_context(STYLE), atomic_file(files[-1]) as scratch:
            draw_figure(figure, panels).savefig(scratch, format="png", dpi=120)
    return files


def draw_figure(figure: Figure, panels: list[Panel]) -> Canvas:
    styles = styles_for(panels)
    width, height = _panel_size(figure, panels)
    across = min(len(panels), 1 if width > 7.2 else 2 if width > 4.5 or len(panels) == 4 else 3)
    down, wide = math.ceil(len(panels) / across), max(7.5, across * width)
    handles = [] if figure.kind == "table" else legend_handles(panels, styles, figure.kind)
    longest = max((len(handle.get_label()) for handle in handles), default=0)
    legend_columns = max(1, min(len(handles), int(wide / (0.75 + 0.07 * longest))))
    size = wide, down * height + 0.5 + 0.22 * math.ceil(len(handles) / legend_columns)
    canvas = Canvas(figsize=size, layout="constrained")
    canvas.suptitle(textwrap.fill(figure.title, int(11 * wide)), fontsize=11)
    is_one_scale = figure.panels in (["method"], ["policy"]) and not figure.log_y
    for number, panel in enumerate(panels, 1):
        axes = canvas.add_subplot(down, across, number, sharey=canvas.axes[0] if is_one_scale and number > 1 else None)
        axes.set_title(panel.title)
        MARKS[figure.kind](axes, figure, panel, styles)
    if handles:
        canvas.legend(handles=handles, loc="outside lower center", ncols=legend_columns, frameon=False)
    return canvas


def _panel_size(figure: Figure, panels: list[Panel]) -> tuple[float, float]:
    """In inches."""
    places, curves = max(len(panel.places) for panel in panels), max(len(panel.curves) for panel in panels)
    if figure.kind == "table":
        return min(30, max(7.5, 3.5 + 1.1 * places)), min(30, 0.7 + 0.3 * curves)
    if figure.kind == "bars":
        return min(20, max(4.2, 1 + 0.075 * places * (curves + 1))), 3.0 if len(panels) > 1 else 4.0
    return 4.2, 3.0 if len(panels) > 2 else 3.8
