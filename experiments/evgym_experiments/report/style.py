"""One look for every figure, and one colour and marker for each agent."""

import contextlib
import io
import itertools
import warnings
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import matplotlib
from matplotlib.figure import Figure

INK = "#1c2430"
MUTED = "#5d6877"
GRID = "#e6e9ee"
LIMIT = "#b3261e"
SAFE = "#009e73"


class Look(NamedTuple):
    """How an agent is drawn. The marker tells agents apart where colour cannot."""

    colour: str
    marker: str


# Okabe and Ito's and Paul Tol's colour-blind-safe schemes; the upper references are dark.
_BUILT_IN = {
    "crf": Look("#56b4e9", "o"),
    "crf-plus": Look("#0072b2", "s"),
    "logistic": Look("#44aa99", "v"),
    "planner": Look("#009e73", "^"),
    "ppo": Look("#d55e00", "D"),
    "ppo-safe": Look("#cc3311", "H"),
    "crf-ahead": Look("#6f4c9b", "8"),
    "day-ahead": Look("#ee7733", "o"),
    "booking": Look("#0099bb", "s"),
    "flat": Look("#999933", "<"),
    "tou": Look("#cc79a7", ">"),
    "random": Look("#999999", "X"),
    "best-flat": Look("#e69f00", "P"),
    "best-tou": Look("#882255", "p"),
    "best-tou-safe": Look("#225522", "v"),
    "oracle": Look("#555555", "h"),
    "oracle-safe": Look("#332288", "d"),
    "hindsight": Look("#000000", "*"),
}
_OTHER_COLOURS = ("#aa4499", "#117733", "#ee3377", "#997700", "#004488", "#cc6677", "#663333")
_OTHER_MARKERS = "osD^vP"

_SETTINGS: Any = {
    "font.size": 9.5,
    "font.family": "sans-serif",
    "font.sans-serif": ["DejaVu Sans"],
    "text.color": INK,
    "axes.edgecolor": "#c3c9d2",
    "axes.labelcolor": MUTED,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.titlelocation": "left",
    "axes.titlesize": 10.5,
    "axes.titleweight": "bold",
    "grid.color": GRID,
    "xtick.color": "#c3c9d2",
    "ytick.color": "#c3c9d2",
    "xtick.labelcolor": MUTED,
    "ytick.labelcolor": MUTED,
    "legend.frameon": False,
    "lines.linewidth": 1.6,
    "svg.fonttype": "none",
    "svg.hashsalt": "evgym",
}


def agent_looks(names: Iterable[str]) -> dict[str, Look]:
    """Each agent's look. A built-in's never changes; users' agents get theirs in order."""
    others = map(Look, itertools.cycle(_OTHER_COLOURS), itertools.cycle(_OTHER_MARKERS))
    return {name: _BUILT_IN.get(name) or next(others) for name in names}


@contextlib.contextmanager
def figure_style(*, math: bool = True) -> Iterator[None]:
    """Draw and save inside this. Turn `math` off where labels hold users' text, `$` and all."""
    defaults: Any = {key: x for key, x in matplotlib.rcParamsDefault.items() if key != "backend"}
    with (
        matplotlib.rc_context({**defaults, **_SETTINGS, "text.parse_math": math}),
        warnings.catch_warnings(),
    ):
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        yield


def new_figure(width: float, height: float) -> Figure:
    """A figure of that many inches, made without pyplot so that no window or backend is needed."""
    return Figure(figsize=(width, height), layout="constrained")


def to_png(figure: Figure, dpi: int = 130) -> bytes:
    """The figure as a PNG file's content."""
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=dpi, metadata={"Software": None})
    return buffer.getvalue()


def to_svg(figure: Figure) -> str:
    """The figure as an `<svg>` element to place in a page."""
    buffer = io.StringIO()
    metadata = dict.fromkeys(("Creator", "Date", "Format", "Type"))
    figure.savefig(buffer, format="svg", metadata=metadata, transparent=True)
    text = buffer.getvalue()
    return text[text.index("<svg") :]
