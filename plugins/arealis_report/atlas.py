"""The run's areas, with their names and outlines. They are sent once, and a script draws each map."""

import numpy as np
import pandas as pd
from markupsafe import Markup

from arealis import Geography, Shapes
from arealis.numerics import FloatArray, IntArray
from arealis_report.packing import pack
from arealis_report.words import heading

# The finest grid on which the outlines have at most this many points, at about 2.5 bytes each.
_SIDES, _MOST_POINTS = (16_000, 8000, 4000, 2000, 1000), 700_000


class Atlas:
    """Every area that a run estimates. Tables, charts and maps refer to an area by its place here."""

    def __init__(self, areas: pd.Index, geography: Geography) -> None:
        self.areas, self._shapes = areas, geography.shapes
        self.texts = {"area": ("Area", areas.tolist())}
        """The heading and the labels of each column that describes the areas."""
        if geography.areas is not None:
            places = geography.areas.set_index("area").reindex(areas).fillna("")
            shown = zip(("name", "larger"), ("name", *geography.levels), strict=False)
            self.texts |= {
                key: (heading(name), places[name].tolist()) for key, name in shown if name in places
            }
        self.has_boundaries = self._shapes is not None
        self.outlined = np.zeros(0, dtype=np.int64)
        """The places of the areas that have an outline."""
        if self._shapes is not None:
            self.outlined = np.flatnonzero(self._shapes.areas.get_indexer(areas) >= 0)

    def places(self, areas: pd.Series | pd.Index) -> IntArray:
        """Return each area's place, or −1."""
        codes, distinct = pd.factorize(areas)
        return np.append(self.areas.get_indexer(pd.Index(distinct)), -1)[codes]

    @property
    def payload(self) -> str:
        """The packed labels and outlines."""
        layout = {"texts": {key: labels for key, (_, labels) in self.texts.items()}}
        return pack(layout, self._outlines(self._shapes) if self._shapes and len(self.outlined) else {})

    def picture(self, classes: IntArray, colours: list[str], alternative: str) -> Markup:
        """Return a map in which the area `outlined[i]` has `colours[classes[i]]`."""
        return Markup(
            '<svg class="map" role="img" aria-label="{}" data-colours="{}" data-classes="{}"></svg>'
        ).format(alternative, " ".join(colours), (classes + ord("0")).astype(np.uint8).tobytes().decode())

    def _outlines(self, shapes: Shapes) -> dict[str, IntArray]:
        owners, lengths = self.places(shapes.areas)[shapes.owners], np.diff(shapes.starts)
        rings = owners >= 0
        page, starts = (
            _on_page(shapes.points[rings.repeat(lengths)]),
            np.cumsum(lengths[rings]) - lengths[rings],
        )
        for side in _SIDES:
            points = np.rint(page * side).astype(np.int64)
            # Of points that fall on one place, the first is enough.
            kept = np.asarray(np.diff(points, axis=0, prepend=0).any(axis=1))
            kept[starts] = True
            if kept.sum() <= _MOST_POINTS:
                break
        x, y = np.diff(points[kept], axis=0, prepend=0).T
        sizes = np.add.reduceat(kept.astype(np.int64), starts)
        return {"x": x, "y": y, "sizes": sizes, "owners": np.diff(owners[rings], prepend=0)}


def _on_page(points: FloatArray) -> FloatArray:
    """Scale (points, 2) to the unit square. Longitude and latitude are true to scale at their middle."""
    x, y = points.T
    if np.abs(x).max() <= 360 and np.abs(y).max() <= 90:
        if np.ptp(x) > 180 and np.ptp(x % 360) < np.ptp(x):  # a country astride the 180th meridian
            x = x % 360
        x = x * np.cos(np.radians((y.min() + y.max()) / 2))
    page = np.column_stack([x - x.min(), y.max() - y])
    return np.asarray(page / (page.max() or 1.0))
