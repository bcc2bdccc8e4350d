"""Shapefiles and GeoPackages give the shapes that GeoJSON gives."""

import struct
import sys

import numpy as np
import pyogrio.raw
import pytest

from arealis import Geography, InputError
from arealis.inputs.boundary_files import read_boundaries
from tests.core.inputs.reading import written
from tests.plugins.readers.writing import zipped


def square(x):
    """Return a unit square as well-known binary."""
    return struct.pack("<BIII10d", 1, 3, 1, 5, x, 0, x, 1, x + 1, 1, x + 1, 0, x, 0)


def write(path, field="code", **settings):
    shapes, codes = (
        np.array([square(0), square(1), square(5)], dtype=object),
        np.array(["005", "Köln", "c"], dtype=object),
    )
    pyogrio.raw.write(path, shapes, [codes], [field], geometry_type="Polygon", crs="EPSG:27700", **settings)
    return path


@pytest.mark.parametrize("name", ["a.shp", "a.gpkg", "a.zip"])
def test_labels_and_neighbours_are_read(tmp_path, name):
    path = write(tmp_path / name.replace("zip", "shp"))
    if name == "a.zip":
        path = written(
            tmp_path, zipped(**{f"maps/{f.name}": f.read_bytes() for f in tmp_path.iterdir()}), name
        )
    shapes = Geography(None, read_boundaries(path, "code", name).table["text"][0], "code").shapes
    assert (list(shapes.areas), shapes.neighbours.tolist()) == (["005", "Köln", "c"], [[0, 1]])


def test_the_key_chooses_among_layers(tmp_path):
    path = write(write(tmp_path / "a.gpkg", "region", layer="regions"), layer="areas")
    assert '"region"' not in read_boundaries(path, "code", "a").table["text"][0]
    with pytest.raises(InputError, match='Did you mean "code"'):
        read_boundaries(path, "cod", "a")


def test_a_missing_part_or_extra_is_named(tmp_path, monkeypatch):
    path = write(tmp_path / "a.shp")
    with monkeypatch.context() as patch, pytest.raises(InputError, match=r"arealis\[boundaries\]"):
        patch.setitem(sys.modules, "pyogrio", None)
        read_boundaries(path, "code", "a")
    path.with_suffix(".dbf").unlink()
    with pytest.raises(InputError, match=r"lacks a\.dbf"):
        read_boundaries(path, "code", "a")


@pytest.mark.parametrize("name", ["a.shp", "a.gpkg"])
def test_a_file_cut_short_is_refused(tmp_path, name):
    path = write(tmp_path / name)
    path.write_bytes(path.read_bytes()[:300])
    with pytest.raises(InputError):
        read_boundaries(path, "code", "a")


def test_the_limit_on_size_holds(tmp_path, monkeypatch):
    monkeypatch.setenv("AREALIS_MAX_FILE_BYTES", "1")
    with pytest.raises(InputError, match="AREALIS_MAX_FILE_BYTES"):
        read_boundaries(written(tmp_path, "{}", "a.json"), "code", "a")
