import json

import numpy as np
import pytest

import arealis

# Two unit squares that share arc 0, in deltas of half a unit from (10, 50).
TOPOLOGY = {
    "type": "Topology",
    "transform": {"scale": [0.5, 0.5], "translate": [10, 50]},
    "arcs": [[[2, 0], [0, 2]], [[2, 2], [-2, 0], [0, -2], [2, 0]], [[2, 0], [2, 0], [0, 2], [-2, 0]]],
    "objects": {
        "areas": {
            "type": "GeometryCollection",
            "geometries": [
                {"type": "Polygon", "arcs": [[0, 1]], "properties": {"code": "005"}},
                {"type": "MultiPolygon", "arcs": [[[2, -1]]], "properties": {"code": 7.0}},
                {"type": None, "properties": {"code": "nowhere"}},
            ],
        }
    },
}


def square(x, y, side=1):
    return [[x, y], [x + side, y], [x + side, y + side], [x, y + side], [x, y]]


def collection(**geometries):
    features = [{"type": "Feature", "id": label, "geometry": shape} for label, shape in geometries.items()]
    return {"type": "FeatureCollection", "features": features}


def decoded(document, key="id"):
    return arealis.Geography(None, json.dumps(document), key).shapes


def test_topojson_arcs_are_scaled_reversed_and_joined():
    shapes = decoded(TOPOLOGY, "code")
    assert list(shapes.areas) == ["005", "7"]
    assert [ring.tolist() for ring in np.split(shapes.points, shapes.starts[1:-1])] == [
        [[11, 50], [11, 51], [10, 51], [10, 50], [11, 50]],
        square(11, 50),
    ]
    assert shapes.neighbours.tolist() == [[0, 1]]


def test_an_enclave_neighbours_its_host_and_an_island_nobody():
    shapes = decoded(
        collection(
            host={"type": "Polygon", "coordinates": [square(0, 0, 3), square(1, 1)]},
            island={"type": "MultiPolygon", "coordinates": [[[[*point, 99] for point in square(9, 9)]]]},
            enclave={
                "type": "GeometryCollection",
                "geometries": [{"type": "Polygon", "coordinates": [square(1, 1)]}],
            },
            blank=None,
        )
    )
    assert list(shapes.areas) == ["host", "island", "enclave"]
    assert shapes.holes.tolist() == [False, True, False, False]
    assert shapes.neighbours.tolist() == [[0, 2]]


def test_england_has_the_neighbours_that_an_atlas_shows(cases):
    text = (cases / "england-ethnicity/boundaries.topojson").read_text(encoding="utf-8")
    shapes = arealis.Geography(None, text, "AREANM").shapes
    pairs = shapes.areas.to_numpy()[shapes.neighbours]
    assert set(pairs[(pairs == "Cornwall").any(axis=1)].ravel()) - {"Plymouth", "South Hams"} == {
        "Cornwall",
        "Torridge",
        "West Devon",
    }
    assert "Isle of Wight" not in pairs


@pytest.mark.parametrize(
    "geometry",
    [
        {"type": "Polygon", "coordinates": [[[0, 0], [1], [1, 1]]]},
        {"type": "Polygon", "coordinates": [[[0, 0], [1, None], [1, 1]]]},
        {"type": "Polygon", "coordinates": "north"},
        {"type": "Polygon"},
        {"type": "Point", "coordinates": [0, 0]},
    ],
)
def test_unusable_boundaries_are_refused_before_any_fit(geometry, cli, tmp_path):
    cli("init", "demo")
    document = {
        "type": "FeatureCollection",
        "features": [{"properties": {"area": "D001"}, "geometry": geometry}],
    }
    (tmp_path / "demo/boundaries.geojson").write_text(json.dumps(document), encoding="utf-8")
    ran = cli("validate", "demo/round.toml")
    assert ran.code == 2 and "boundaries.geojson" in ran.err
