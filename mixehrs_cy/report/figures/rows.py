"""Figures made of labelled rows. A long label takes more lines, and its row grows to fit."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure

from mixehrs_cy.report.figures.style import SMALL, WASH, width_of, wrapped

LINE = 0.135  # inches
MOST_LINES = 8


class Rows:
    """Heights are in inches from the top of the first row."""

    def __init__(self, labels: Sequence[str], inches: float, padding: float) -> None:
        self.lines = [wrapped(label, inches, most=MOST_LINES) for label in labels]
        self.width = max(width_of(line) for lines in self.lines for line in lines)
        self.edges = np.cumsum([0, *(LINE * len(lines) + padding for lines in self.lines)])
        self.middles = (self.edges[:-1] + self.edges[1:]) / 2
        self.height = float(self.edges[-1])

    def label(self, page: Axes, x: float, top: float, align: str) -> None:
        for lines, middle in zip(self.lines, self.middles, strict=True):
            write(page, x, top + middle - LINE * (len(lines) - 1) / 2, lines, ha=align)

    def stripe(self, page: Axes, top: float, width: float) -> None:
        heights = np.diff(self.edges)
        boxes = [box(0, top + y, width, h) for y, h in zip(self.edges, heights, strict=False)]
        page.add_collection(PolyCollection(boxes[::2], fc=WASH, lw=0))


def sheet(width: float, height: float) -> tuple[Figure, Axes]:
    """A figure, and axes over all of it that count inches from its top left corner."""
    figure = Figure(figsize=(width, height))
    page = figure.add_axes((0, 0, 1, 1), xlim=(0, width), ylim=(height, 0))
    page.set_axis_off()
    return figure, page


def placed(figure: Figure, left: float, top: float, width: float, height: float) -> Axes:
    """Axes placed in inches, whose y counts inches down from their top."""
    across, down = figure.get_size_inches()
    frame = left / across, 1 - (top + height) / down, width / across, height / down
    return figure.add_axes(frame, fc="none", ylim=(height, 0), yticks=[])


def write(page: Axes, x: float, y: float, lines: Sequence[str], **look: Any) -> None:
    """`y` is the middle of the first line."""
    for row, line in enumerate(lines):
        page.text(x, y + row * LINE, line, **{"size": SMALL, "va": "center_baseline", **look})


def box(x: float, y: float, width: float, height: float) -> list[tuple[float, float]]:
    return [(x, y), (x + width, y), (x + width, y + height), (x, y + height)]
