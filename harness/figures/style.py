"""The look that all figures share, and the steps that each goes through: making panels, labelling, and saving.

A *series* is one line or set of points, usually an estimator's. Series differ in marker and dashes as well as colour,
so that grey print works. Figures are made without pyplot, and Matplotlib's settings change only inside `styled`.
"""

import io
import math
import re
import textwrap
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Any, NamedTuple

import matplotlib
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from estimators.support.errors import listing
from estimators.support.messages import inform, warn
from harness.files.paths import write_atomically
from harness.files.write import check_suffix
from harness.tables.formats import printable

BLUE = "#0072B2"
VERMILION = "#D55E00"
GREY = "#555555"
PALE = "#9ecae1"
_COLOURS = (VERMILION, BLUE, "#E69F00", "#000000", "#009E73", "#CC79A7", "#56B4E9")  # Okabe and Ito's
_MARKERS = "os^DvPX<>*"
_DASHES = ("-", (0, (5, 2)), (0, (1, 1.3)), (0, (6, 1.5, 1, 1.5)))

_SETTINGS: dict[Any, Any] = {
    "font.size": 9.5,
    "axes.titlesize": 9.5,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "#e8e8e8",
    "figure.labelsize": 10,
    "figure.titlesize": 11,
    "legend.frameon": False,
    "lines.linewidth": 1.4,
    "lines.markersize": 4.5,
    "text.usetex": False,
    "text.parse_math": True,
    "svg.hashsalt": "gcomp",
    "savefig.bbox": "standard",  # so that a file has the figure's own size
}
#: Journals refuse Type 3 fonts, which are Matplotlib's default.
_TRUETYPE: dict[Any, Any] = {"pdf.fonttype": 42, "ps.fonttype": 42}
#: A figure of a given size is printed at that size, where smaller text is usual.
_IN_PRINT: dict[Any, Any] = {"font.size": 8, "axes.titlesize": 8, "figure.labelsize": 8, "figure.titlesize": 9}
_IN_PRINT |= {"lines.linewidth": 1.1, "lines.markersize": 3.5}
_SMALLEST_PANEL = (0.9, 0.6)  # in inches, with its share of the labels
SOME_SHOWN = "Showing "  # begins the footnote of a figure that leaves something out


class Page(NamedTuple):
    """How the user wants a figure set: its width and height in inches, if those are given, and with a title or not."""

    size: tuple[float, float] | None = None
    has_title: bool = True


_page: ContextVar[Page] = ContextVar("page")  # like Matplotlib's own settings, this holds only inside `styled`


class _Figure(Figure):
    """A figure that a notebook shows, whether or not pyplot is in use, and that is saved without Type 3 fonts."""

    def savefig(self, *arguments: Any, **options: Any) -> None:
        """Save the figure as Matplotlib does, but with TrueType fonts."""
        with matplotlib.rc_context(_TRUETYPE):
            super().savefig(*arguments, **options)

    def _repr_png_(self) -> bytes:
        """Return the image for a notebook."""
        return png(self, dpi=100)


@contextmanager
def styled(page: Page | None = None) -> Iterator[None]:
    """Apply the shared Matplotlib settings within a `with` block, and silence warnings of characters a font lacks."""
    page = page or Page()
    token = _page.set(page)
    try:
        with matplotlib.rc_context(_SETTINGS | (_IN_PRINT if page.size else {})), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing")
            yield
    finally:
        _page.reset(token)


def escape_text(text: object, width: int = 40) -> str:
    """Return a user's text as Matplotlib should show it: in at most five lines, and with no $ to start mathematics."""
    return "\n".join(textwrap.wrap(printable(str(text)), width, max_lines=5)).replace("$", r"\$")


def series_style(number: int, **changes: Any) -> dict[str, Any]:
    """Return the colour, marker and dashes of the series with this number as Matplotlib keywords, with any changes."""
    # One marker in four, from the second on, is large and hollow, so that it shows around one drawn over it.
    large = 1.55 * matplotlib.rcParams["lines.markersize"]
    hollow = {"markerfacecolor": "none", "markersize": large} if number % 4 == 1 else {}
    marks = {"marker": _MARKERS[number % len(_MARKERS)], "linestyle": _DASHES[number % len(_DASHES)]}
    return hollow | {"color": _COLOURS[number % len(_COLOURS)]} | marks | changes


def colour_in_order(place: int, count: int) -> Any:
    """Return the colour of one of `count` series that stand for rising numbers. They go from light to dark."""
    return matplotlib.colormaps["viridis"](0.8 * (1 - place / max(count - 1, 1)))


def make_panels(
    count: int, columns: int | None = None, size: tuple[float, float] = (3.5, 2.7), **sharing: Any
) -> tuple[Figure, list[Axes]]:
    """Return a new figure and its `count` panels, row by row. `size` is each panel's width and height in inches.

    A size that the user gave for the whole figure comes before that. By default up to three panels form one row, and
    more form a near square. They share their axes unless `sharing`, which is passed to `Figure.subplots`, says
    otherwise.
    """
    columns = columns or (count if count <= 3 else math.ceil(math.sqrt(count)))
    rows = math.ceil(count / columns)
    inches = (max(size[0] * columns + 0.6, 6.2), max(size[1] * rows, 1.2 * size[1]) + 1.0)
    asked = _page.get(Page()).size
    if asked and (asked[0] < _SMALLEST_PANEL[0] * columns or asked[1] < _SMALLEST_PANEL[1] * rows + 0.7):
        warn(
            f"{rows} by {columns} panels are hard to read in {asked[0]:g} by {asked[1]:g} inches. Make the figure "
            "larger, or choose fewer settings with the option where."
        )
    figure = _Figure(asked or inches, layout="constrained")
    sharing = {"sharex": True, "sharey": True} | sharing
    grid = figure.subplots(rows, columns, squeeze=False, **sharing).ravel()
    for number in range(count, len(grid)):  # remove each spare panel, and give the one above it the tick labels
        grid[number].remove()
        grid[number - columns].tick_params(labelbottom=True)
    return figure, list(grid[:count])


def _fit_title(ax: Axes, characters: int) -> None:
    """Break a panel's title again if it is wider than the panel. `characters` fit across the figure in small print."""
    place = ax.get_subplotspec()
    width = max(int(0.85 * characters / place.get_gridspec().ncols) if place else characters, 12)
    if any(len(line) > width for line in ax.get_title().splitlines()):
        ax.set_title("\n".join(textwrap.wrap(ax.get_title(), width, break_long_words=False)))


def label_figure(
    figure: Figure,
    axes: Sequence[Axes],
    name: str,
    title: str,
    footnote: str,
    x: str = "",
    y: str = "",
    legend: Sequence[tuple[str, dict[str, Any]]] = (),
    legend_title: str = "",
) -> Figure:
    """Add the title with a footnote under it, the outer panels' axis labels and the legend, and return the figure.

    `name` becomes the figure's label, from which its default file name is made. `x` and `y` label the axes. Each entry
    of `legend` is a text and the style of its line. If no title is wanted, the user is given its words for a caption.
    """
    font_size = matplotlib.rcParams["font.size"]
    characters = int(figure.get_figwidth() * 133 / font_size)  # about how many fit across the figure in small print
    if _page.get(Page()).has_title:
        footnote = escape_text(footnote, characters)
        # Blank lines at the end of the title make room for the footnote, which is drawn over them.
        blank_lines = "\n" * len(footnote.splitlines())
        heading = figure.suptitle(escape_text(title, int(characters * 0.8)) + blank_lines, x=0.01, ha="left")
        look: Any = {"fontsize": font_size - 1, "color": GREY, "va": "bottom", "annotation_clip": False}
        figure.add_artist(matplotlib.text.Annotation(footnote, (0, 0), xycoords=heading, in_layout=False, **look))
    else:
        (warn if SOME_SHOWN in footnote else inform)(printable(f"For the caption: {title}. {footnote}".strip()))
    for ax in figure.axes:
        _fit_title(ax, characters)
    for number, ax in enumerate(axes):
        place = ax.get_subplotspec()
        assert place is not None
        if x and number + place.get_gridspec().ncols >= len(axes):  # no panel is below this one
            ax.set_xlabel(escape_text(x))
        if y and place.is_first_col():
            ax.set_ylabel(escape_text(y, 30))
    if legend:
        handles = [Line2D([], [], **style) for _, style in legend]
        labels = [escape_text(label) for label, _ in legend]
        fitting = max(1, characters // (max(map(len, labels)) + 12))
        columns = min(len(labels), fitting)
        columns = math.ceil(len(labels) / math.ceil(len(labels) / columns))  # so that its rows are even
        box = figure.legend(handles, ["entry"] * len(labels), loc="outside lower center", ncols=columns, handlelength=3)
        box.set_title(escape_text(legend_title, characters))
        for text, label in zip(box.get_texts(), labels, strict=True):  # set afterwards, as a leading _ would hide one
            text.set_text(label)
    figure.set_label(re.sub(r"[^\w-]", "_", name))
    return figure


def png(figure: Figure, dpi: int = 130) -> bytes:
    """Return a figure as PNG. It is taken straight from the canvas, as `savefig` draws everything twice."""
    buffer = io.BytesIO()
    canvas = figure.canvas
    own_dpi = figure.get_dpi()
    try:
        figure.set_dpi(dpi)
        with styled():
            FigureCanvasAgg(figure).print_png(buffer, metadata={"Software": None})
    finally:
        figure.set_dpi(own_dpi)
        figure.set_canvas(canvas)
    return buffer.getvalue()


def save(figure: Figure, path: Path) -> Path:
    """Write a figure as PNG, SVG, PDF or TIFF, as the path's suffix says, and return the path.

    Warn of any characters that the font lacks, which are drawn as boxes.
    """
    check_suffix(path, ".png", ".svg", ".pdf", ".tif", ".tiff")
    compressed: Any = {"pil_kwargs": {"compression": "tiff_lzw"}} if path.suffix.lower().startswith(".tif") else {}
    with styled(), write_atomically(path) as draft, warnings.catch_warnings(record=True, action="always") as said:
        figure.savefig(draft, dpi=300, **compressed)
    lacking = {chr(int(code)) for each in said or () for code in re.findall(r"^Glyph (\d+)", str(each.message))}
    if lacking:
        warn(f"The figure's font lacks {listing(sorted(lacking))}, so it has boxes in their place. Use other labels.")
    return path
