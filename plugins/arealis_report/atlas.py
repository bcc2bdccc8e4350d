"""The areas' outlines, laid out once and coloured for each map."""

import base64
import io
from functools import cached_property

import numpy as np
import pandas as pd
from markupsafe import Markup, escape

from arealis import Geography, Shapes
from arealis.numerics import FloatArray, IntArray
from arealis_report.words import area_names

_SIDE = 1000
_SEA, _COAST = "#ffffff", "#56636f"
# Beyond these, maps are bitmaps, whose size does not grow with the number of areas.
_MOST_AREAS, _MOST_POINTS = 1000, 150_000


class Atlas:
    """The outlines of those areas that a run estimates."""

    def __init__(self, shapes: Shapes, areas: pd.Index, geography: Geography) -> None:
        wanted = areas.get_indexer(shapes.areas) >= 0
        rings, lengths = wanted[shapes.owners], np.diff(shapes.starts)
        self.areas = shapes.areas[wanted]
        self._geography = geography
        self._owners, self._holes = (np.cumsum(wanted) - 1)[shapes.owners[rings]], shapes.holes[rings]
        points = (
            _on_page(shapes.points[rings.repeat(lengths)]) if wanted.any() else np.zeros((0, 2), np.int64)
        )
        # Of points that fall on one place, the first is enough.
        starts = np.cumsum(lengths[rings]) - lengths[rings]
        kept = np.abs(np.diff(points, axis=0, prepend=0)).sum(axis=1) > 0
        kept[starts] = True
        self._points, self._starts = points[kept], np.append(np.cumsum(kept)[starts] - 1, kept.sum())
        self._size = self._points.max(axis=0, initial=0) + 1
        self._drawn = len(self.areas) <= _MOST_AREAS and len(self._points) <= _MOST_POINTS

    @property
    def definitions(self) -> Markup:
        """The outlines that every drawn map refers to."""
        if not self._drawn:
            return Markup()
        paths = [""] * len(self.areas)
        for owner, ring in zip(self._owners, np.split(self._points, self._starts[1:-1]), strict=False):
            steps = " ".join(map(str, np.diff(ring, axis=0).ravel().tolist())).replace(" -", "-")
            paths[owner] += f"M{ring[0, 0]} {ring[0, 1]}l{steps or '0 0'}z"
        named = enumerate(zip(paths, area_names(self._geography, self.areas), strict=True))
        outlines = "".join(
            f'<path id="a{n}" d="{path}"><title>{escape(name)}</title></path>' for n, (path, name) in named
        )
        return Markup(f'<svg class="definitions" aria-hidden="true"><defs>{outlines}</defs></svg>')

    def picture(self, classes: IntArray, colours: list[str], alternative: str) -> Markup:
        """Return a map in which area i has `colours[classes[i]]`."""
        if not self._drawn:
            return Markup('<img class="map" alt="{}" src="data:image/png;base64,{}">').format(
                alternative, self._bitmap(classes, colours)
            )
        groups = (
            f'<g fill="{colour}">'
            + "".join(f'<use href="#a{n}"/>' for n in np.flatnonzero(classes == k).tolist())
            + "</g>"
            for k, colour in enumerate(colours)
        )
        box = f"-2 -2 {self._size[0] + 4} {self._size[1] + 4}"
        return Markup(
            f'<svg class="map" viewBox="{box}" role="img" aria-label="{escape(alternative)}">'
            f"{''.join(groups)}</svg>"
        )

    @cached_property
    def _pixels(self) -> IntArray:
        """(height, width): the position of the area at each pixel, −1 at sea and −2 on the coast."""
        from PIL import Image, ImageDraw

        image = Image.new("I", (int(self._size[0]), int(self._size[1])), -1)
        draw, starts = ImageDraw.Draw(image), self._starts.tolist()
        extents = np.maximum.reduceat(self._points, starts[:-1]) - np.minimum.reduceat(
            self._points, starts[:-1]
        )
        flat, fills = self._points.ravel().tolist(), np.where(self._holes, -1, self._owners).tolist()
        # Large rings first and holes before what fills them, so that no area hides one that it surrounds.
        for ring in np.lexsort((~self._holes, -extents.sum(axis=1))).tolist():
            corners = flat[2 * starts[ring] : 2 * starts[ring + 1]]
            draw.polygon(corners + corners[:2], fill=fills[ring])
        pixels = np.array(image, dtype=np.int64)
        land = np.pad(pixels >= 0, 1)
        near = land[:-2, 1:-1] | land[2:, 1:-1] | land[1:-1, :-2] | land[1:-1, 2:]
        pixels[near & (pixels < 0)] = -2
        return pixels

    def _bitmap(self, classes: IntArray, colours: list[str]) -> str:
        from PIL import Image

        image = Image.fromarray(np.append(classes + 2, [1, 0]).astype(np.uint8)[self._pixels])
        image.putpalette(bytes.fromhex("".join([_SEA, _COAST, *colours]).replace("#", "")))
        image.save(file := io.BytesIO(), "PNG", compress_level=4)
        return base64.b64encode(file.getvalue()).decode()


def _on_page(points: FloatArray) -> IntArray:
    """Scale (points, 2) to the page. Longitude and latitude are drawn true to scale at their middle."""
    x, y = points.T
    if np.abs(x).max() <= 360 and np.abs(y).max() <= 90:
        if np.ptp(x) > 180 and np.ptp(x % 360) < np.ptp(x):  # a country astride the 180th meridian
            x = x % 360
        x = x * np.cos(np.radians((y.min() + y.max()) / 2))
    page = np.column_stack([x - x.min(), y.max() - y])
    return np.asarray(np.rint(page * _SIDE / (page.max() or 1.0)), dtype=np.int64)
