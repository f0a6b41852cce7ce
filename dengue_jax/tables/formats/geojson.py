"""GeoJSON, with a row for each feature; and a JSON list of records."""

import dataclasses
import json
import re
from typing import Any

import numpy as np

from dengue_jax.errors import InputError, warn
from dengue_jax.tables.formats.cells import Grid, Outline, from_values

_DETAIL = 1500  # steps across a whole map, below which an outline's points are merged


def is_json(text: str) -> bool:
    return bool(re.match(r'\s*(\[\s*)?\{\s*"[^"\n]*"\s*:', text))


def from_json(text: str, name: str) -> Grid:
    try:
        content = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"it is not valid JSON or GeoJSON: {error}.") from None
    if isinstance(content, list) and all(isinstance(record, dict) for record in content):
        return _from_records(content, name)
    if not isinstance(content, dict) or content.get("type") not in ("FeatureCollection", "Feature"):
        raise InputError("it is JSON, but neither a list of records nor GeoJSON features. Convert it to one.")
    try:
        features = content.get("features", [content])
        records = [({"id": x["id"]} if "id" in x else {}) | (x.get("properties") or {}) for x in features]
        shapes = [_polygons(feature.get("geometry")) for feature in features]
    except (KeyError, TypeError, ValueError, IndexError, AttributeError):
        raise InputError("a feature of this GeoJSON is damaged. Export it again.") from None
    rings = [ring for shape in shapes for polygon in shape for ring in polygon]
    if not rings:
        return _from_records(records, name)
    points = np.concatenate(rings)
    if not (np.abs(points) <= (360, 90)).all():
        warn(f"{name}: its shapes are not in degrees, and are not used. Export it in WGS 84 (EPSG:4326).")
        return _from_records(records, name)
    if not any(re.fullmatch("lat(itude?)?", key, re.I) for record in records for key in record):
        for record, shape in zip(records, shapes, strict=True):
            record |= dict(zip(("longitude", "latitude"), _centre(shape), strict=True)) if shape else {}
    step = min(np.ptp(points[:, 0]), np.ptp(points[:, 0] % 360)) + np.ptp(points[:, 1])
    outlines = {row: x for row, shape in enumerate(shapes, 1) if (x := _thinned(shape, step / 2 / _DETAIL))}
    return dataclasses.replace(_from_records(records, name), outlines=outlines)


def _from_records(records: list[dict[str, Any]], name: str) -> Grid:
    """Row 1 is the first record."""
    header = list(dict.fromkeys(key for record in records for key in record))
    grid = from_values([header, *([record.get(key) for key in header] for record in records)], name, True)
    return dataclasses.replace(grid, numbers=[number - 1 for number in grid.numbers])


def _polygons(geometry: Any) -> list[list[np.ndarray]]:
    """A point or a line is taken as a polygon with no area."""
    if not geometry:
        return []
    if geometry["type"] == "GeometryCollection":
        return [polygon for part in geometry["geometries"] for polygon in _polygons(part)]
    nested = geometry["coordinates"]
    if not nested:
        return []
    for _ in range({"MultiPolygon": 0, "Polygon": 1, "MultiLineString": 1, "Point": 3}.get(geometry["type"], 2)):
        nested = [nested]
    if not geometry["type"].endswith("Polygon"):
        nested = [[[point]] for ring in nested[0] for point in ring]
    return [[np.array([(x[0], x[1]) for x in ring], float) for ring in rings if ring] for rings in nested if any(rings)]


def _moments(ring: np.ndarray) -> tuple[float, np.ndarray]:
    """A ring's area, which is positive if it runs anticlockwise, and its centre."""
    here = ring - ring[0]
    there = np.roll(here, -1, 0)
    cross = here[:, 0] * there[:, 1] - there[:, 0] * here[:, 1]
    area = cross.sum() / 2
    return area, ring[0] + cross @ (here + there) / (6 * area) if area else ring.mean(0)


def _centre(shape: list[list[np.ndarray]]) -> list[float]:
    moments = [(_moments(ring), -1 if hole else 1) for rings in shape for hole, ring in enumerate(rings)]
    weights = np.array([sign * abs(area) for (area, _), sign in moments])
    centres = np.array([centre for (_, centre), _ in moments])
    split = np.ptp(centres[:, 0]) > 180  # by the date line
    centres[:, 0] += 360 * (split & (centres[:, 0] < 0))
    east, north = np.average(centres, 0, weights if weights.sum() > 0 else None)
    return [round(float(east - 360 * (east > 180)), 6), round(float(north), 6)]


def _thinned(shape: list[list[np.ndarray]], step: float) -> Outline:
    """With no more points than a page can show. Outer rings run anticlockwise, and holes clockwise."""
    shape = [rings for rings in shape if _moments(rings[0])[0]]
    if not shape:
        return []
    step = min(step, max(np.ptp(rings[0], axis=0).min() for rings in shape) / 20)
    digits, polygons = int(1 - np.log10(step)) + 1, []
    for rings in shape:
        kept: list[Any] = []
        for hole, ring in enumerate(rings):
            cells = np.floor(ring / step)
            ring = ring[(cells != np.roll(cells, 1, 0)).any(1)]
            if len(ring) > 2 and (kept or not hole):
                ring = ring[:: 1 if (_moments(ring)[0] > 0) != bool(hole) else -1]
                kept.append(np.vstack([ring, ring[:1]]).round(digits).tolist())
        polygons += [kept] * bool(kept)
    return polygons
