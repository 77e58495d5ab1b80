"""The look of every figure, and its way out as SVG."""

import io
import re
import textwrap
import warnings
from collections.abc import Callable
from functools import cache, wraps
from typing import Any, ParamSpec

import matplotlib as mpl
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.textpath import text_to_path

# Okabe and Ito's palette, less its yellow, which is too pale for a line.
BLUE, VERMILION, GREEN = "#0072B2", "#D55E00", "#009E73"
ORANGE, SKY, PURPLE = "#E69F00", "#56B4E9", "#CC79A7"
INK, GREY, RULE, WASH = "#1b2430", "#5b6672", "#d5dae0", "#f3f5f7"

COLUMN = 4.3  # inches
SMALL = 8.0  # points

# Text is measured in matplotlib's own DejaVu Sans and drawn in fonts that are narrower, so that
# it fits whichever of them the reader has.
_DRAWN_IN = "Helvetica, Arial, 'Liberation Sans', 'DejaVu Sans', sans-serif"
_STYLE: dict[Any, Any] = {
    "font.family": "DejaVu Sans",
    "font.size": 9,
    "text.color": INK,
    "text.parse_math": False,
    "svg.fonttype": "none",
    "axes.edgecolor": GREY,
    "axes.labelcolor": INK,
    "axes.linewidth": 0.7,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-9, 9),
    "xtick.color": GREY,
    "ytick.color": GREY,
    "xtick.labelcolor": INK,
    "ytick.labelcolor": INK,
    "xtick.labelsize": SMALL,
    "ytick.labelsize": SMALL,
    "legend.fontsize": SMALL,
    "legend.frameon": False,
}
_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")

Arguments = ParamSpec("Arguments")


def svg_figure(draw: Callable[Arguments, Figure]) -> Callable[Arguments, str]:
    """Make a function that draws a figure return it as SVG, the same on every run."""

    @wraps(draw)
    def as_svg(*args: Arguments.args, **kwargs: Arguments.kwargs) -> str:
        text = io.StringIO()
        with mpl.rc_context(), warnings.catch_warnings():
            mpl.rcdefaults()
            mpl.rcParams.update({**_STYLE, "svg.hashsalt": draw.__name__})
            warnings.filterwarnings("ignore", "Glyph .* missing")
            unsigned = dict.fromkeys(("Creator", "Date", "Format", "Type"))
            draw(*args, **kwargs).savefig(text, format="svg", metadata=unsigned)
        return _compact(text.getvalue())

    return as_svg


@cache
def width_of(text: str, size: float = SMALL) -> float:
    """Inches that one line of text takes at the most."""
    return sum(_letter_width(letter) for letter in text) * size / 72


def shortened(text: str, inches: float, size: float = SMALL) -> str:
    """One line of at most this width."""
    line = " ".join(text.split())[:200]
    if width_of(line, size) <= inches:
        return line
    while line and width_of(line + "…", size) > inches:
        line = line[:-1]
    return line.rstrip(" ,;") + "…"


def wrapped(text: str, inches: float, size: float = SMALL, most: int | None = None) -> list[str]:
    """Lines of at most this width. Only a text of more than `most` lines is cut short."""
    for letters in range(int(inches * 72 / size * 2.2), 1, -1):
        lines = textwrap.wrap(text, letters, max_lines=most, placeholder="…")
        if all(width_of(line, size) <= inches for line in lines):
            break
    return lines or [""]


@cache
def _letter_width(letter: str) -> float:
    font = FontProperties(family="DejaVu Sans", size=100)
    spaced, bare = (
        text_to_path.get_text_width_height_descent(text, font, ismath=False)[0]
        for text in (f"|{letter}|", "||")
    )
    return (spaced - bare) / 100


def _compact(svg: str) -> str:
    """Less of what is repeated or needless: the page holds dozens of figures."""
    svg = _NOT_XML.sub("", svg[svg.index("<svg") :])
    svg = re.sub(r"<defs>\s*<style.*?</style>\s*</defs>", "", svg, count=1, flags=re.DOTALL)
    svg = svg.replace("<svg ", f'<svg font-family="{_DRAWN_IN}" stroke-linejoin="round" ', 1)

    def tighter(tag: re.Match[str]) -> str:
        text = re.sub(r"font-family: 'DejaVu Sans';? ?|(?<=^<g) id=\"[^\"]*\"", "", tag[0])
        return " ".join(re.sub(r"(\.\d\d)\d+", r"\1", text).split())

    return re.sub(r">\s+<", "><", re.sub(r"<[^>]+>", tighter, svg))
