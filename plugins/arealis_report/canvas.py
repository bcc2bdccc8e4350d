"""Axes and marks, written as SVG. The style sheet gives them their colours."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from markupsafe import Markup, escape

from arealis.numerics import FloatArray, IntArray

WIDTH, HEIGHT = 880, 600
_LEFT, _RIGHT, _TOP, _BOTTOM = 120, 836, 64, 500
_CROWD = 1200  # more points than this are gathered on a grid, so that a chart's size has a limit
_GRID = 10


@dataclass(frozen=True)
class Figure:
    """A picture with its words."""

    title: str
    picture: Markup
    finding: str
    """What the picture shows, for a reader who cannot see it."""
    guide: str = ""
    """How to read it."""
    legend: Sequence[tuple[str, str]] = ()
    """The style and label of each key."""


@dataclass(frozen=True)
class Axis:
    """A linear scale with labelled ticks."""

    title: str
    low: float
    high: float
    ticks: Sequence[tuple[float, str]]

    @classmethod
    def spanning(cls, title: str, label: Callable[[float], str], *values: FloatArray) -> Self:
        """Return an axis that holds all the values, with ticks at round numbers."""
        known = np.concatenate([part[np.isfinite(part)] for part in values])
        low, high = (float(known.min()), float(known.max())) if len(known) else (0.0, 1.0)
        if high - low <= 1e-9 * abs(high):
            low, high = low - (abs(low) / 10 or 1), high + (abs(high) / 10 or 1)
        power = 10.0 ** math.floor(math.log10((high - low) / 5))
        step = next(power * times for times in (1, 2, 5, 10) if (high - low) / (power * times) <= 5.5)
        margin = (high - low) / 30
        low, high = low - margin, high + margin
        places = [count * step for count in range(math.ceil(low / step), math.floor(high / step) + 1)]
        return cls(title, low, high, [(place, label(place)) for place in places])

    def place(self, values: FloatArray | float, start: int, end: int) -> IntArray:
        """Return where values fall between two coordinates."""
        fractions = (np.asarray(values) - self.low) / (self.high - self.low)
        return np.asarray(np.rint(start + fractions.clip(0, 1) * (end - start)), dtype=np.int64)


class Canvas:
    """One chart. Marks with a missing coordinate are left out."""

    def __init__(self, x: Axis, y: Axis) -> None:
        self.x, self.y = x, y
        self._marks: list[str] = []

    def points(self, x: FloatArray, y: FloatArray, style: str, areas: IntArray | None = None) -> None:
        """Draw dots, named by their `areas`' places in the atlas. A crowd has one dot for each place."""
        known = np.isfinite(x) & np.isfinite(y)
        across, up = self.x.place(x[known], _LEFT, _RIGHT), self.y.place(y[known], _BOTTOM, _TOP)
        names = None if areas is None else areas[known]
        if len(across) <= _CROWD:
            self._dots(style, across, up, names)
            return
        squares = across // _GRID * HEIGHT + up // _GRID
        counts = np.bincount(squares)
        examples = np.zeros(len(counts), dtype=np.int64)
        examples[squares] = np.arange(len(squares))
        for depth, (least, most) in enumerate(((1, 2), (3, 19), (20, math.inf))):
            chosen = np.flatnonzero((counts >= least) & (counts <= most))
            column, row = (part * _GRID + _GRID // 2 for part in np.divmod(chosen, HEIGHT))
            self._dots(
                f"{style} depth{depth}", column, row, None if names is None else names[examples[chosen]]
            )

    def line(self, x: FloatArray, y: FloatArray, style: str) -> None:
        """Join points."""
        self._path(f"line {style}", self._joined(x, y))

    def bars(self, x: FloatArray, low: FloatArray, high: FloatArray, style: str) -> None:
        """Draw upright intervals."""
        self._path(
            f"bars {style}", (f"M{a} {b}V{c}" for a, b, c in zip(*self._placed(x, low, high), strict=True))
        )

    def band(self, x: FloatArray, low: FloatArray, high: FloatArray) -> None:
        """Shade between two lines."""
        self._path("band", self._joined(np.concatenate([x, x[::-1]]), np.concatenate([low, high[::-1]])))

    def level(self, y: float, style: str) -> None:
        """Draw a level line from side to side."""
        self.line(np.array([self.x.low, self.x.high]), np.array([y, y]), style)

    def diagonal(self) -> None:
        """Draw the line of equality."""
        ends = np.array([max(self.x.low, self.y.low), min(self.x.high, self.y.high)])
        self.line(ends, ends, "reference")

    def figure(
        self, title: str, finding: str, guide: str = "", legend: Sequence[tuple[str, str]] = ()
    ) -> Figure:
        """Put the marks on their axes."""
        across = [(self.x.place(at, _LEFT, _RIGHT), escape(text)) for at, text in self.x.ticks]
        up = [(self.y.place(at, _BOTTOM, _TOP), escape(text)) for at, text in self.y.ticks]
        grid = "".join(f"M{_LEFT} {y}H{_RIGHT}" for y, _ in up)
        axis = f"M{_LEFT} {_BOTTOM}H{_RIGHT}" + "".join(f"M{x} {_BOTTOM}v10" for x, _ in across)
        parts = [
            f'<svg class="chart" viewBox="0 0 {WIDTH} {HEIGHT}" role="img" ',
            f'aria-label="{escape(title)}. {escape(finding)}">',
            f'<path class="grid" d="{grid}"/><path class="axis" d="{axis}"/>',
            *(f'<text class="middle" x="{x}" y="{_BOTTOM + 42}">{text}</text>' for x, text in across),
            *(f'<text class="end" x="{_LEFT - 12}" y="{y + 8}">{text}</text>' for y, text in up),
            f'<text class="middle" x="{(_LEFT + _RIGHT) // 2}" y="{HEIGHT - 14}">',
            f"{escape(self.x.title)}</text>",
            f'<text x="4" y="32">{escape(self.y.title)}</text>',
            *self._marks,
            "</svg>",
        ]
        return Figure(title, Markup("".join(parts)), finding, guide, legend)

    def _dots(self, style: str, across: IntArray, up: IntArray, areas: IntArray | None) -> None:
        if len(across):
            outline = "".join(f"M{a} {u}h0" for a, u in zip(across.tolist(), up.tolist(), strict=True))
            names = "" if areas is None else f' data-areas="{" ".join(map(str, areas.tolist()))}"'
            self._marks.append(f'<path class="dots {style}" d="{outline}"{names}/>')

    def _placed(self, x: FloatArray, *heights: FloatArray) -> list[list[int]]:
        known = np.isfinite([x, *heights]).all(axis=0)
        across = self.x.place(x[known], _LEFT, _RIGHT).tolist()
        return [across, *(self.y.place(y[known], _BOTTOM, _TOP).tolist() for y in heights)]

    def _joined(self, x: FloatArray, y: FloatArray) -> Iterable[str]:
        return (
            f"{'L' if n else 'M'}{a} {u}" for n, (a, u) in enumerate(zip(*self._placed(x, y), strict=True))
        )

    def _path(self, style: str, steps: Iterable[str]) -> None:
        if outline := "".join(steps):
            self._marks.append(f'<path class="{style}" d="{outline}"/>')
