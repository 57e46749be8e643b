"""The look of every plot: colours, panels, legends, and labels drawn literally. No global setting is changed."""

from __future__ import annotations

import contextlib
import functools
import math
import textwrap
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from matplotlib import font_manager, ft2font, rcParams
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import to_hex, to_rgb
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.ticker import MaxNLocator

from copar_bayes._utils import limits

AxesLike: TypeAlias = Axes | Sequence[Axes] | np.ndarray | None
Legend: TypeAlias = dict[str, Artist]

# The data are ink, the model is blue, and what needs attention is orange. All differ without colour vision too.
INK, BLUE, ORANGE, GREY, GRID = "#2b3440", "#1f66ad", "#d9621e", "#8a939e", "#e7eaee"
COLOURS = (BLUE, ORANGE, "#2a9d8f", "#8e5fb0", "#c9a227", "#c2477f", "#5aa9e6", GREY)
MAX_PANELS = 150
_SMALL = 8.5  # points
_TITLE = 10.0


def tint(strength: float, colour: str = BLUE) -> str:
    """An opaque mix of a colour with white."""
    return to_hex(tuple(1 - strength * (1 - np.array(to_rgb(colour)))))


def several(value: object, argument: str) -> list[Any]:
    """An argument that takes one value or a list of them, as a list."""
    values = list(value) if pd.api.types.is_list_like(value) else [value]  # type: ignore[call-overload]
    if not values:
        raise ValueError(f"{argument} is empty. Give at least one, or leave it out.")
    return values


def percent(prob: float) -> str:
    return f"{100 * prob:.6g}%"


def name(label: object, width: int = 40) -> str:
    """A label on one line of at most `width` characters. A longer one keeps both ends, where names tend to differ."""
    text = "".join(" " if ord(letter) < 32 else letter for letter in str(label))
    return text if len(text) <= width else f"{text[: width // 2]}…{text[-((width - 1) // 2) :]}"


def wrapped(label: object, width: int) -> str:
    """A label on lines of `width` characters, shortened to about two of them."""
    return textwrap.fill(name(label, int(1.7 * width)), width, break_on_hyphens=False)


@functools.cache
def _font_with(letter: str, usual: str) -> str | None:
    """An installed family that has this letter, if the usual font lacks it."""
    if font_manager.get_font(usual).get_char_index(ord(letter)):
        return None
    for font in sorted(font_manager.fontManager.ttflist, key=lambda font: (font.style != "normal", font.name)):
        with contextlib.suppress(OSError, RuntimeError):  # the list of fonts is a cache, and may be stale
            if "Last Resort" not in font.name and ft2font.FT2Font(font.fname).get_char_index(ord(letter)):
                return font.name
    return None


def literal(*texts: str) -> dict[str, Any]:
    """Text properties under which these texts are drawn as they stand, in fonts that have their letters."""
    usual = font_manager.findfont(font_manager.FontProperties())
    extra = {_font_with(letter, usual) for letter in set("".join(texts)) if not letter.isascii()}
    return {"parse_math": False, "usetex": False, "family": [*rcParams["font.family"], *sorted(filter(None, extra))]}


def title(axes: Axes, text: str) -> None:
    axes.set_title(text, x=0, ha="left", size=_TITLE, **literal(text))


def note(axes: Axes, text: str) -> None:
    """A small remark in the top left corner."""
    box = {"facecolor": axes.get_facecolor(), "edgecolor": "none", "alpha": 0.8, "pad": 1.5}
    axes.text(0.02, 0.98, text, transform=axes.transAxes, va="top", size=_SMALL, bbox=box, **literal(text))


def whole_ticks(axes: Axes, most: int = 7) -> None:
    axes.xaxis.set_major_locator(MaxNLocator(most, integer=True, min_n_ticks=1, steps=[1, 2, 4, 5, 10]))


def zero_line(axes: Axes) -> None:
    axes.axhline(0, color=GREY, linewidth=0.8, zorder=1)


def _dress(axes: Axes) -> None:
    axes.spines[["top", "right"]].set_visible(False)
    axes.spines[["left", "bottom"]].set_color(GREY)
    axes.tick_params(labelsize=_SMALL, color=GREY, length=3)
    axes.grid(axis="y", color=GRID, linewidth=0.8)
    axes.set_axisbelow(True)
    for axis in (axes.xaxis, axes.yaxis):
        axis.get_offset_text().set_fontsize(_SMALL)


def _given(ax: AxesLike, count: int, each: str) -> np.ndarray:
    axes = np.array(ax, dtype=object).ravel()
    if not all(isinstance(one, Axes) for one in axes):
        raise TypeError(f"ax must be Matplotlib Axes, one for each {each}, as plt.subplots makes, not {ax!r:.80}.")
    if len(axes) != count:
        raise ValueError(f"This plot needs {count} Axes, one for each {each}, but ax has {len(axes)}.")
    return axes


class Panels:
    """The axes of one plot, row by row: the caller's, or those of a new figure with `columns` panels of `size` inches.

    Only a new figure gets a heading and a legend of its own, and shares its axes and their labels.
    """

    def __init__(
        self,
        ax: AxesLike,
        count: int,
        each: str,
        *,
        columns: int,
        size: tuple[float, float],
        sharex: Any = False,
        sharey: Any = False,
    ) -> None:
        self.columns = min(columns, count)
        self.figure = None
        if ax is None:
            limits.check_limit("panels", count, MAX_PANELS, "Plot fewer series, or read the table of the same results")
            from matplotlib import pyplot as plt

            rows = math.ceil(count / self.columns)
            inches = max(size[0] * self.columns + 0.6, 5.5), size[1] * rows + 0.8
            self.figure = plt.figure(figsize=inches, layout=ConstrainedLayoutEngine(h_pad=0.08, w_pad=0.08))
            grid = self.figure.subplots(rows, self.columns, sharex=sharex, sharey=sharey, squeeze=False)
            for spare in grid.flat[count:]:
                spare.remove()
            ax = grid.flat[:count]
            for lowest in grid.flat[:count][-self.columns :]:
                lowest.tick_params(labelbottom=True)
        self.axes = _given(ax, count, each)
        for axes in self.axes:
            _dress(axes)

    def label(self, x: str | None = None, y: str | None = None) -> None:
        """Label the outer axes of a new figure, or all of the caller's."""
        for place, axes in enumerate(self.axes):
            if x and (self.figure is None or place >= len(self.axes) - self.columns):
                label(axes, x=x)
            if y and (self.figure is None or place % self.columns == 0):
                label(axes, y=y)

    def finish(self, heading: str | None = None, legend: Mapping[str, Any] | None = None) -> np.ndarray:
        """Add the heading and the legend of artists by name, and return the axes."""
        if self.figure is not None and heading:
            heading = textwrap.fill(heading, int(10.5 * self.figure.get_figwidth()))
            self.figure.suptitle(heading, x=0.012, ha="left", size=_TITLE + 1.5, **literal(heading))
        if legend:
            entries = list(legend.values()), ["-"] * len(legend)  # named later, as Matplotlib skips names such as _a
            options: dict[str, Any] = {"frameon": False, "fontsize": _SMALL, "handlelength": 1.6, "columnspacing": 1.4}
            if self.figure is None:
                options |= {"frameon": True, "edgecolor": GRID, "framealpha": 0.9}  # it may cover data
                box = next((one for one in self.axes if one.axison), self.axes[0]).legend(*entries, **options)
            else:
                rows = math.ceil(sum(0.5 + 0.065 * len(entry) for entry in legend) / self.figure.get_figwidth())
                across = math.ceil(len(legend) / rows)
                box = self.figure.legend(*entries, loc="outside lower center", ncols=across, **options)
            for text, entry in zip(box.get_texts(), legend, strict=True):
                text.set(text=entry, **literal(entry))
        return self.axes


def label(axes: Axes, *, x: str | None = None, y: str | None = None) -> None:
    for axis, text in ((axes.xaxis, x), (axes.yaxis, y)):
        if text:
            axis.set_label_text(text, size=_SMALL + 0.5, **literal(text))


def series_panels(ax: AxesLike, series: Sequence[object], **options: Any) -> Panels:
    """A small panel for each series, under its name."""
    columns = 2 if len(series) == 4 else 3 if len(series) < 10 else 5
    panels = Panels(ax, len(series), "series", columns=columns, size=(3.4, 2.4), **options)
    for axes, one in zip(panels.axes, series, strict=True):
        title(axes, wrapped(one, 34))
    return panels


def lag_panels(ax: AxesLike, series: Sequence[object], lags: Sequence[int], what: str) -> Panels:
    """A row for each source and a column for each target, with `lags` along the bottom and `what` up the side."""
    m = len(series)
    size, width = ((3.2, 2.1), 32) if m < 4 else ((2.3, 1.65), 22)
    panels = Panels(ax, m * m, "source and target", columns=m, size=size, sharex=True, sharey=True)
    for place, axes in enumerate(panels.axes):
        source, target = name(series[place // m], width), name(series[place % m], width)
        short = 2 * max(len(name(one)) for one in series) + 3 <= width + 2
        title(axes, f"{source}{' ' if short else chr(10)}→ {target}")
        axes.set_xlim(min(lags) - 0.5, max(lags) + 0.5)
        whole_ticks(axes)
        zero_line(axes)
    panels.label("lag", what)
    return panels
