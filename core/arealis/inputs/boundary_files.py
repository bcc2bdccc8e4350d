"""A file of boundaries, in any format, as the text of TopoJSON or GeoJSON."""

import io
import tempfile
import warnings
import zipfile
import zlib
from pathlib import Path, PurePosixPath

import pandas as pd

from arealis.inputs.files import Input, checked_hash
from arealis.support.limits import Limit
from arealis.support.toml_file import read_text
from arealis_schemas.errors import InputError
from arealis_schemas.wording import listing, suggestion

_OPENINGS = {b"\x00\x00\x27\x0a": "shapefile", b"SQLite format 3": "GeoPackage", b"PK\x03\x04": "zip"}
_SHAPEFILE_PARTS = (".shp", ".shx", ".dbf", ".cpg")


def read_boundaries(path: Path, key: str, origin: str) -> Input:
    """Return a table of one cell, `text`. Of a shapefile or GeoPackage it keeps the shapes and `key`."""
    digest, kind, files = checked_hash(path), _kind(path), [path]
    if kind is None:
        text = read_text(path)
    elif kind == "zip":
        with tempfile.TemporaryDirectory() as folder:
            text = _as_geojson(_unzipped(path, Path(folder)), key)
    else:
        if kind == "shapefile":
            files = _parts(path)
        text = _as_geojson(path, key)
    how = {"converted_from": kind} if kind else {}
    further = {"file_hashes": {file.name: checked_hash(file) for file in files}} if files[1:] else {}
    return Input(pd.DataFrame({"text": [text]}), origin, digest, how | further, files=tuple(files))


def _kind(path: Path) -> str | None:
    with path.open("rb") as file:
        opening = file.read(16)
    return next((kind for start, kind in _OPENINGS.items() if opening.startswith(start)), None)


def _parts(shapes: Path) -> list[Path]:
    beside = {file.suffix.lower(): file for file in shapes.parent.iterdir() if file.stem == shapes.stem}
    if absent := [ending for ending in _SHAPEFILE_PARTS[:3] if ending not in beside]:
        raise InputError(
            f"The shapefile lacks {listing(shapes.stem + ending for ending in absent)}.",
            "Keep all of its files in one folder, and name the one that ends in .shp.",
        )
    return [beside[ending] for ending in _SHAPEFILE_PARTS if ending in beside]


def _unzipped(path: Path, folder: Path) -> Path:
    """Unpack an archive's one shapefile or GeoPackage, under a name of our own."""
    try:
        with zipfile.ZipFile(path) as archive:
            members = {PurePosixPath(member.filename): member for member in archive.infolist()}
            found = [m for m in members if m.suffix.lower() in (".shp", ".gpkg") and m.name[0] != "."]
            if len(found) != 1:
                raise InputError(
                    f"It should hold one shapefile or GeoPackage, but has {listing(found) or 'none'}.",
                    "Unpack it, and name the file with the areas.",
                )
            for name, member in members.items():
                ending = name.suffix.lower()
                if name.parent / name.stem == found[0].with_suffix("") and ending in (
                    *_SHAPEFILE_PARTS,
                    ".gpkg",
                ):
                    Limit.UNPACKED_BYTES.check(member.file_size, name.name)
                    (folder / f"boundaries{ending}").write_bytes(archive.read(member))
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, OSError, ValueError) as error:
        raise InputError(f"It cannot be unpacked: {error}.", "Download it again.") from None
    unpacked = folder / f"boundaries{found[0].suffix.lower()}"
    # GDAL goes by content, and some of its other formats point to further files or addresses.
    if _kind(unpacked) not in ("shapefile", "GeoPackage"):
        raise InputError(f"{found[0].name} is neither a shapefile nor a GeoPackage.", "Download it again.")
    return unpacked


def _as_geojson(path: Path, key: str) -> str:
    try:
        import pyogrio
        from pyogrio.errors import DataLayerError, DataSourceError
    except ImportError:
        raise InputError(
            "A shapefile or GeoPackage needs an extra.",
            'Install it: pip install "arealis[boundaries]". GeoJSON and TopoJSON need none.',
        ) from None
    _check_length(path)
    text = io.BytesIO()
    try:
        with warnings.catch_warnings():
            warnings.simplefilter(
                "ignore"
            )  # about heights and coordinate systems, which outlines do not need
            layers = [
                name
                for name, shape in pyogrio.list_layers(path)
                if shape and "Point" not in shape and "Line" not in shape
            ]
            layer = _layer(
                {name: list(pyogrio.read_info(path, layer=name)["fields"]) for name in layers}, key
            )
            _, _, shapes, labels = pyogrio.raw.read(path, layer=layer, columns=[key], force_2d=True)
            pyogrio.raw.write(
                text, shapes, labels, [key], driver="GeoJSON", layer="areas", geometry_type="Unknown"
            )
    except (DataSourceError, DataLayerError, ValueError) as error:
        raise InputError(f"Its shapes cannot be read: {error}", "Download or export them again.") from None
    Limit.UNPACKED_BYTES.check(text.getbuffer().nbytes, "As GeoJSON, it")
    return text.getvalue().decode(errors="replace")


def _check_length(path: Path) -> None:
    """Refuse a shapefile that is shorter than its header says. GDAL would leave out its last shapes."""
    with path.open("rb") as file:
        header = file.read(28)
    if _kind(path) == "shapefile" and 2 * int.from_bytes(header[24:]) > path.stat().st_size:
        raise InputError("The shapefile is cut short.", "Download or export it again.")


def _layer(fields: dict[str, list[str]], key: str) -> str:
    """Return the one layer of outlines that has the field `key`."""
    if not fields:
        raise InputError("It holds no polygons.", "Give the areas' outlines, not points or lines.")
    having = [layer for layer, names in fields.items() if key in names]
    if not having:
        known = sorted({name for names in fields.values() for name in names})
        hint = f"Set `key` to the one with the areas' labels. {suggestion(key, known)}"
        raise InputError(f'No shape has a property "{key}".', hint)
    if len(having) > 1:
        raise InputError(
            f'Several layers have the property "{key}": {listing(having)}.', "Export the one with the areas."
        )
    return having[0]
