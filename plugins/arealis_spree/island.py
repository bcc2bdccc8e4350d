"""An invented island of districts, with names, regions and boundaries."""

import json
from dataclasses import dataclass
from itertools import product

import numpy as np
import pandas as pd

from arealis.numerics import FloatArray

_STEMS = (
    "Alder",
    "Birch",
    "Bram",
    "Cress",
    "Dun",
    "Elder",
    "Fern",
    "Gorse",
    "Hazel",
    "Kestrel",
    "Lark",
    "Marl",
    "Otter",
    "Rowan",
    "Sorrel",
    "Teal",
)
_ENDINGS = ("bourne", "combe", "fell", "garth", "haven", "holme", "mere", "stead", "wick", "wold")
_REGIONS = ("South West", "South East", "West", "East", "North West", "North East")
_SEA_POINTS = 90


@dataclass(frozen=True)
class Island:
    """Districts in the order of their codes. The island is about 2 units across."""

    areas: pd.DataFrame
    centres: FloatArray
    outlines: list[FloatArray]
    urban: FloatArray
    """From 0 in open country to about 1 in a town centre."""

    def smooth_fields(self, count: int, rng: np.random.Generator) -> FloatArray:
        """Return (areas, count) values of unit variance that are alike in neighbouring districts."""
        waves = 12
        angles = rng.normal(0, 2.5, (count, waves, 2)) @ self.centres.T + rng.uniform(
            0, 2 * np.pi, (count, waves, 1)
        )
        return np.asarray(np.sqrt(2 / waves) * np.cos(angles).sum(axis=1).T)

    def geojson(self) -> str:
        """Return the boundaries, placed in the open Atlantic."""
        features = [
            {
                "type": "Feature",
                "properties": {"area": code},
                "geometry": {
                    "type": "Polygon",
                    "coordinates": [np.round([-30, 45] + ring * [1.0, 0.9], 4).tolist()],
                },
            }
            for code, ring in zip(self.areas["area"], self.outlines, strict=True)
        ]
        return json.dumps({"type": "FeatureCollection", "features": features}, separators=(",", ":")) + "\n"


def draw_island(count: int, rng: np.random.Generator) -> Island:
    """Draw up to 160 districts, as the Voronoi cells of centres that crowd into three towns."""
    from scipy.spatial import Voronoi

    phases = rng.uniform(0, 2 * np.pi, 4)

    def on_land(angles: FloatArray, reach: FloatArray | float) -> FloatArray:
        coast = 1 + np.cos(angles[:, None] * [2, 3, 5, 8] + phases) @ [0.10, 0.12, 0.06, 0.03]
        return np.asarray((coast * reach)[:, None] * np.column_stack([np.cos(angles), np.sin(angles)]))

    # A sunflower spiral spaces the centres evenly.
    steps = np.arange(count)
    centres = on_land(steps * np.pi * (3 - np.sqrt(5)), 0.95 * np.sqrt((steps + 0.5) / count))
    centres += rng.normal(0, 0.022, centres.shape)
    towns = on_land(phases[0] + np.array([0.0, 2.2, 4.0]), np.array([0.6, 0.45, 0.65]))
    offsets = towns[:, None] - centres
    nearness = np.exp(-(offsets**2).sum(axis=2) / 0.09) * np.array([[1.0], [0.7], [0.55]])
    centres += 0.45 * (nearness[..., None] * offsets).sum(axis=0)

    # Three bands from south to north, each cut into west and east.
    bands = np.argsort(np.argsort(centres[:, 1])) * 3 // count
    regions = 2 * bands + (centres[:, 0] > np.median(centres[:, 0]))
    order = np.argsort(regions, kind="stable")
    sea = on_land(np.linspace(0, 2 * np.pi, _SEA_POINTS, endpoint=False), rng.uniform(1.1, 1.16, _SEA_POINTS))
    diagram = Voronoi(np.vstack([centres[order], sea]))
    outlines = []
    for centre, cell in zip(centres[order], diagram.point_region, strict=False):
        corners = diagram.vertices[diagram.regions[cell]]
        anticlockwise = np.argsort(np.arctan2(*(corners - centre).T[::-1]))
        outlines.append(corners[[*anticlockwise, anticlockwise[0]]])
    areas = pd.DataFrame(
        {
            "area": [f"D{number:03}" for number in range(1, count + 1)],
            "name": rng.permutation(["".join(pair) for pair in product(_STEMS, _ENDINGS)])[:count],
            "region": np.array(_REGIONS)[regions[order]],
        }
    )
    return Island(areas, centres[order], outlines, nearness.sum(axis=0)[order])
