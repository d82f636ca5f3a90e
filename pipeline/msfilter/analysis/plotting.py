"""The look of every figure, and the strokes that they share."""

import io
import math
import textwrap
import warnings
import zlib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, Literal

import matplotlib.style
import numpy as np
import pandas as pd
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine

from msfilter.analysis.folder import csv_bytes
from msfilter.analysis.font import small_font
from msfilter.analysis.wording import key_label, key_value, number, power_of_ten, setting_label

GREY = "#6b6b6b"

# Okabe and Ito's colours, which stay apart with colour blindness. The markers do so in print.
_LOOKS = {
    "standard": ("#D55E00", "s"),
    "averaged": ("#E69F00", "v"),
    "rao_blackwell": ("#009E73", "^"),
    "multiscale": ("#0072B2", "o"),
    "equation_free": ("#CC79A7", "P"),
    "exact": ("#000000", "X"),
}
_OTHER_COLOURS = ("#56B4E9", "#882255", "#999933", "#332288", "#44AA99")
_OTHER_MARKERS = "<>ph*d"
_MOST_MARKERS = 40

_STYLE = {
    "text.parse_math": False,  # a user's name may hold dollar signs; our symbols are Unicode
    "font.size": 8.5,
    "axes.titlesize": 8.5,
    "legend.fontsize": 8,
    "legend.frameon": False,
    "xtick.labelsize": 8,
    "ytick.labelsize": 8,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.linewidth": 0.6,
    "axes.formatter.useoffset": False,
    "lines.linewidth": 1.2,
    "lines.markersize": 4,
    "date.converter": "concise",
    "pdf.fonttype": 42,  # journals refuse Type 3 fonts
    "savefig.dpi": 200,
}


@contextmanager
def journal_style() -> Iterator[None]:
    """Figures are both made and saved inside this, whatever the user's own Matplotlib settings."""
    fonts = {"font.family": [small_font(), "DejaVu Sans"]}
    with matplotlib.style.context(["default", _STYLE, fonts]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        yield


@dataclass(frozen=True)
class Chart:
    """A figure, with the numbers drawn in it."""

    name: str
    caption: str
    figure: Figure
    numbers: pd.DataFrame

    def files(self) -> dict[str, bytes]:
        png, pdf = io.BytesIO(), io.BytesIO()
        # Laid out once and for all: with an engine in place, each save would draw the figure twice.
        ConstrainedLayoutEngine().execute(self.figure)
        self.figure.set_layout_engine(None)
        self.figure.savefig(png, format="png", pil_kwargs={"compress_level": 3})
        self.figure.savefig(pdf, format="pdf", metadata={"CreationDate": None})
        contents = {"png": png.getvalue(), "pdf": pdf.getvalue(), "csv": csv_bytes(self.numbers)}
        return {f"{self.name}.{suffix}": content for suffix, content in contents.items()}


def panels(
    count: int, columns: int, *, height: float = 2.5, width: float | None = None, share_y: bool = False
) -> tuple[Figure, list[Axes]]:
    """A figure as wide as a journal's page; narrower for one panel. `height` is a row's, in inches."""
    columns = min(columns, count)
    rows = math.ceil(count / columns)
    figure = Figure((width or (4.8 if count == 1 else 7.0), rows * height + 0.6), layout="constrained")
    axes: list[Axes] = []
    for index in range(count):
        axes.append(
            figure.add_subplot(rows, columns, index + 1, sharey=axes[0] if share_y and axes else None)
        )
    return figure, axes


def look(estimator: str, **changes: Any) -> dict[str, Any]:
    """An estimator's colour and marker, the same in every figure of every store."""
    code = zlib.crc32(estimator.encode())
    other = (_OTHER_COLOURS[code % len(_OTHER_COLOURS)], _OTHER_MARKERS[code % len(_OTHER_MARKERS)])
    return dict(zip(("color", "marker"), _LOOKS.get(estimator, other), strict=True)) | changes


def _rank(estimator: str) -> int:
    return (*_LOOKS, estimator).index(estimator)


def by_estimator(table: pd.DataFrame) -> list[tuple[str, pd.DataFrame]]:
    return sorted(table.groupby("estimator"), key=lambda item: _rank(item[0]))


def curves(ax: Axes, table: pd.DataFrame, x: str, y: str) -> None:
    """Each estimator's `y` against `x`: lines with bands, or points with bars if `x` is no number."""
    table = table[table[y].notna()]
    groups = by_estimator(table)
    categories = None if table[x].dtype.kind in "iufM" else list(dict.fromkeys(table[x]))
    for position, (estimator, rows) in enumerate(groups):
        style = look(estimator, label=estimator)
        low, high = (rows.get(f"{y}_{end}", rows[y] * np.nan) for end in ("low", "high"))
        if categories is None:
            if len(rows) > _MOST_MARKERS:
                style |= {"marker": "", "linewidth": 0.7}
            ax.plot(rows[x], rows[y], **style)
            ax.fill_between(rows[x], low, high, color=style["color"], alpha=0.18, linewidth=0)
        else:
            places = rows[x].map(categories.index).to_numpy(float) + 0.14 * (position - (len(groups) - 1) / 2)
            ax.plot(places, rows[y], linestyle="", **style)
            ax.vlines(places, low, high, color=style["color"])
    if categories:
        crowded = sum(len(key_value(value)) + 2 for value in categories) > 30
        slant: dict[str, Any] = {"rotation": 30, "ha": "right", "rotation_mode": "anchor"} if crowded else {}
        ax.set_xticks(range(len(categories)), map(key_value, categories), **slant)
        ax.set_xlim(-0.6, len(categories) - 0.4)


def log_scale(ax: Axes, which: Literal["x", "y"], values: Any) -> None:
    """A log axis that spans these values."""
    values = np.asarray(values, float)
    values = values[np.isfinite(values) & (values > 0)]
    if not values.size:
        return
    low, high = values.min(), values.max()
    margin = max((high / low) ** 0.06, 1.15)
    ax.set(**{f"{which}lim": (low / margin, high * margin), f"{which}scale": "log"})
    decades = math.log10(high / low * margin**2)
    steps = (1.0,) if decades > 2.2 else (1.0, 3.0) if decades > 1.4 else (1.0, 2.0, 5.0)
    axis = ax.xaxis if which == "x" else ax.yaxis
    locator = ticker.LogLocator(subs=steps, numticks=9) if decades > 0.7 else ticker.MaxNLocator(4)
    axis.set_major_locator(locator)
    axis.set_minor_locator(ticker.NullLocator())
    powers = len(steps) == 1 and (low < 1e-3 or high > 1e4)
    axis.set_major_formatter(lambda value, _: power_of_ten(value) if powers else number(value))


def span(table: pd.DataFrame, y: str) -> np.ndarray:
    """What a log axis should hold: the intervals too, unless so few replicates made them vast."""
    reach = table[[y, f"{y}_low", f"{y}_high"]].to_numpy().ravel()
    return reach.clip(table[y].min() / 3, table[y].max() * 3)


def ratio_axis(ax: Axes, table: pd.DataFrame, y: str, label: str) -> None:
    """A y axis for ratios, with a line where there is no gain."""
    ax.axhline(1, color=GREY, linewidth=0.6, zorder=1)
    log_scale(ax, "y", np.append(span(table, y), 1))
    ax.set_ylabel(label)


def key_axis(ax: Axes, key: str, values: pd.Series) -> None:
    """The x axis for a swept key: logarithmic where its values are spaced that way."""
    ax.set_xlabel({"eps": "scale separation ε", "M": "fast samples M"}.get(key, key_label(key)))
    if values.dtype.kind not in "iuf":
        return
    levels = np.unique(values.dropna())
    if levels[0] > 0 and (key in ("eps", "M", "particles") or np.median(levels) * 3 < levels[-1]):
        log_scale(ax, "x", levels)
        if 1 < len(levels) <= 4 and np.diff(np.log(levels)).min() > np.log(levels[-1] / levels[0]) / 5:
            ax.set_xticks(levels, map(power_of_ten if levels[0] < 1e-3 else key_value, levels))


def slope_guide(ax: Axes, x: Any, y: Any, slope: float, label: str) -> np.ndarray:
    """Draws a dotted power law a little above these points, and returns the heights of its ends."""
    x, y = np.asarray(x, float), np.asarray(y, float)
    ends = np.array([x.min(), x.max()])
    heights = (y.max() / y.min()) ** 0.04 * 1.2 * np.max(y / x**slope) * ends**slope
    ax.plot(ends, heights, ":", color=GREY, linewidth=1, label=label)
    return heights


def title(ax: Axes, setting: Mapping[str, Any], width: int = 44) -> None:
    parts = setting_label(setting).replace(" = ", "\N{NO-BREAK SPACE}=\N{NO-BREAK SPACE}")
    ax.set_title(textwrap.fill(parts, width))


def legend(figure: Figure, axes: Sequence[Axes], title: str | None = None) -> None:
    """One legend above all panels, where it can hide nothing."""
    entries: dict[str, Any] = {}
    for ax in axes:
        for handle, label in zip(*ax.get_legend_handles_labels(), strict=True):
            entries.setdefault(label, handle)
    if entries:
        fit = max(1, int(figure.get_figwidth() / (0.55 + 0.062 * max(map(len, entries)))))
        columns = math.ceil(len(entries) / math.ceil(len(entries) / fit))
        entries = {label: entries[label] for label in sorted(entries, key=_rank)}
        figure.legend(
            entries.values(),
            entries,
            loc="outside upper center",
            ncols=columns,
            columnspacing=1.4,
            title=title,
        )
