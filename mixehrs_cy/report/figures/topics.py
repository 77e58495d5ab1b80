"""Figures of the topics: their weights, their specialties and their codes."""

from collections.abc import Sequence

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from matplotlib.patches import PathPatch
from matplotlib.path import Path
from matplotlib.ticker import MaxNLocator, PercentFormatter

from mixehrs_cy.report.figures import style
from mixehrs_cy.report.figures.style import COLUMN, GREY, SMALL, shortened, svg_figure, width_of
from mixehrs_cy.report.topic_summary import Topic, TopicSummary

WIDE = 8.6
MAX_TOPICS, MAX_SPECIALTIES, CODES_A_TOPIC = 60, 100, 5
_SHADE_STARTS = (0.01, 0.025, 0.05, 0.1, 0.2, 0.4, 0.7)


def drawn_columns(summary: TopicSummary) -> list[int]:
    """All topics, or those at the two ends when there are too many to label."""
    columns = list(range(len(summary.topics)))
    half = MAX_TOPICS // 2
    return columns if len(columns) <= MAX_TOPICS else columns[:half] + columns[-half:]


@svg_figure
def weights(summary: TopicSummary) -> Figure:
    topics = [summary.topics[column] for column in drawn_columns(summary)]
    stability = np.array([topic.stability for topic in topics if topic.stability])
    names = [shortened(topic.title, 4.4) for topic in topics]
    # The weights come first, so that a narrow screen shows them without scrolling.
    left, width, names_start = 0.15, 2.3, 2.6
    names_end = names_start + max(map(width_of, names)) + 0.1
    rows, height = np.arange(len(topics)), 0.19 * len(topics) + 0.1
    figure = Figure(figsize=(names_end + (1.35 if len(stability) else 0), height + 0.55))
    axes = _placed(figure, left, 0.5, width, height)
    panels = [axes]
    colours = [_colour(topic) for topic in topics]
    axes.axvline(summary.neutral, color=GREY, lw=0.7)
    axes.hlines(rows, [t.low for t in topics], [t.high for t in topics], colors=colours, lw=1.2)
    axes.scatter([topic.weight for topic in topics], rows, s=14, c=colours, zorder=3)
    axes.set_xlabel("Weight")
    axes.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    beside, x = axes.get_yaxis_transform(), (names_start - left) / width
    for row, name in enumerate(names):
        axes.text(x, row, name, size=SMALL, va="center_baseline", transform=beside)
    if len(stability):
        side = _placed(figure, names_end, 0.5, 1.1, height)
        side.hlines(rows, stability[:, 1], stability[:, 2], colors=GREY, lw=1)
        side.plot(stability[:, 0], rows, "s", ms=3, color=style.INK, clip_on=False)
        side.set(xlim=(0, 1), xticks=[0, 0.5, 1], xlabel="Stability")
        side.xaxis.set_major_formatter(PercentFormatter(1))
        panels.append(side)
    for panel in panels:
        panel.set(ylim=(len(topics) - 0.3, -0.7), yticks=[])
        panel.spines["left"].set_visible(False)
    stripes = [_box(0, row - 0.5, 1, 1) for row in rows[::2]]
    across = figure.add_axes((0, axes.get_position().y0, 1, axes.get_position().height), zorder=-1)
    across.add_collection(PolyCollection(stripes, fc=style.WASH, lw=0))
    across.set(xlim=(0, 1), ylim=axes.get_ylim())
    across.set_axis_off()
    return figure


@svg_figure
def heat_map(summary: TopicSummary) -> Figure:
    columns = drawn_columns(summary)
    shares = summary.specialty_shares[:MAX_SPECIALTIES][:, columns]
    # Specialties in the order of their main topic, so that the pattern runs down the diagonal.
    order = np.argsort(shares.argmax(axis=1), kind="stable")
    names = [shortened(summary.specialties[row], 2.2) for row in order]
    left = max(max(map(width_of, names)) + 0.15, 0.3)
    across = min(0.26, (WIDE - left - 0.1) / len(columns))
    width, height = across * len(columns), 0.15 * len(names)
    figure = Figure(figsize=(left + max(width, 3.4) + 0.15, height + 1.3))
    axes = _placed(figure, left, 0.75, width, height)
    shades = colormaps["Blues"](np.linspace(0.2, 1, len(_SHADE_STARTS)))
    stripes = [_box(0, row, len(columns), 1) for row in range(0, len(names), 2)]
    axes.add_collection(PolyCollection(stripes, fc="#f6f6f4", lw=0, zorder=0))
    _cells(axes, np.digitize(shares[order], _SHADE_STARTS) - 1, shades)
    for row, name in enumerate(names):
        axes.text(-0.06 / across, row + 0.5, name, size=SMALL, ha="right", va="center_baseline")
    # Where the columns are narrow, the numbers take turns on two lines.
    numbers = [str(summary.topics[column].number) for column in columns]
    size = 7
    lines = int(np.ceil((max(width_of(number, size) for number in numbers) + 0.03) / across))
    for place, number in enumerate(numbers):
        y = -0.35 - 0.8 * (place % lines)
        colour = _colour(summary.topics[columns[place]])
        axes.text(place + 0.5, y, number, size=size, ha="center", color=colour)
    axes.text(0, -0.75 - 0.8 * lines, "Topic, from the largest weight to the smallest")
    key = _placed(figure, left, 0.45, 3.2, 0.11)
    _cells(key, np.arange(len(shades))[None, :], shades)
    key.set_xticks(range(len(shades) + 1), [f"{100 * x:g}" for x in (*_SHADE_STARTS, 1)])
    key.set_xlabel("Specialty's share of the topic, %")
    return figure


@svg_figure
def top_codes(summary: TopicSummary, columns: Sequence[int]) -> Figure:
    listed = [(column, summary.top_pairs(column, CODES_A_TOPIC)) for column in columns]
    line, margin = 0.175, 0.04
    height = sum(len(rows) + 1.7 for _, rows in listed) * line
    figure = Figure(figsize=(COLUMN, height))
    axes = figure.add_axes((0, 0, 1, 1), xlim=(0, COLUMN), ylim=(height, 0))
    axes.set_axis_off()
    largest = max((summary.pair_shares[rows[0], c] for c, rows in listed if rows), default=1)
    y, bars = line * 0.7, []
    for column, rows in listed:
        topic = summary.topics[column]
        heading = shortened(topic.title, (COLUMN - 2 * margin) / 1.14)
        axes.text(margin, y, heading, size=SMALL, weight="bold", va="center_baseline")
        for row in rows:
            y += line
            share, (specialty, code) = summary.pair_shares[row, column], summary.pairs[row]
            bars.append(_box(margin, y - 0.43 * line, 2.6 * share / largest, 0.86 * line))
            for x, text, align, colour in (
                (margin + 0.03, shortened(str(code), 2.62, 7.5), "left", style.INK),
                (2.7, shortened(summary.specialties[specialty], 1.2, 7.5), "left", GREY),
                (COLUMN - margin, f"{share:.1%}", "right", style.INK),
            ):
                axes.text(x, y, text, size=7.5, ha=align, va="center_baseline", color=colour)
        y += 1.7 * line
    tint = style.VERMILION if summary.topics[columns[0]].weight > summary.neutral else style.BLUE
    axes.add_collection(PolyCollection(bars, fc=tint, alpha=0.25, lw=0))
    return figure


def _colour(topic: Topic) -> str:
    return (style.BLUE, GREY, style.VERMILION)[topic.direction + 1]


def _placed(figure: Figure, left: float, bottom: float, width: float, height: float) -> Axes:
    """Axes placed in inches."""
    across, up = figure.get_size_inches()
    return figure.add_axes((left / across, bottom / up, width / across, height / up), fc="none")


def _box(x: float, y: float, width: float, height: float) -> list[tuple[float, float]]:
    return [(x, y), (x + width, y), (x + width, y + height), (x, y + height)]


def _cells(axes: Axes, levels: np.ndarray, shades: np.ndarray) -> None:
    """One path for each shade: a tenth of the bytes of one for each cell, and still a vector."""
    for level, shade in enumerate(shades):
        boxes = [_box(column, row, 1, 1) for row, column in np.argwhere(levels == level)]
        if boxes:
            path = Path.make_compound_path_from_polys(np.array(boxes, dtype=float))
            axes.add_artist(PathPatch(path, fc=shade, ec="white", lw=0.4))
    axes.set(xlim=(0, levels.shape[1]), ylim=(len(levels), 0), xticks=[], yticks=[])
    for spine in axes.spines.values():
        spine.set(visible=True, color=style.RULE)
