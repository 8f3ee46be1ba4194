"""A method's result as an xarray.Dataset, which is the same from memory and from a store."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from xarray.core import indexing

from _redatum import native
from redatum._lazy import StoredArray
from redatum._positions import PositionIndex
from redatum._watcher import Watcher

# The axes whose coordinates also go by plain names: the focal points, and the places of an image in plan.
PLAIN_NAMES = {"point": "xyz", "position": "xy"}
# The attributes that say what a result is, and along which axis it was solved.
KIND = "redatum"
UNITS = "solved_along"
# SciPy's writer of netCDF takes an attribute of this name for its own.
RENAMED = {"dimensions": "survey_dimensions"}


def dataset_of_outcome(outcome: Mapping[str, Any]) -> xr.Dataset:
    layout = json.loads(outcome["layout"])
    values = outcome["values"]
    count = outcome["iterations"]
    rows = outcome["residuals"]
    # As in a store, a unit that stopped early keeps its last residual to the end of its row.
    values["residual"] = np.array([row + (row[-1:] or [0]) * (count - len(row)) for row in rows], np.float32)
    values["iterations"] = np.array([len(row) for row in rows], np.uint32)
    values["iteration"] = np.arange(1, count + 1, dtype=np.uint32)
    axes = {"residual": [layout["units"], "iteration"], "iterations": [layout["units"]], "iteration": ["iteration"]}
    for name, dimensions in axes.items():
        is_coordinate = name == "iteration"
        layout["arrays"].append(
            {"name": name, "dimensions": dimensions, "attributes": {}, "is_coordinate": is_coordinate}
        )
    return _dataset(layout, values)


def dataset_of_store(path: str) -> xr.Dataset:
    contents = native.Contents(path, Watcher())
    layout = json.loads(contents.layout())
    values: dict[str, Any] = {}
    for array in layout["arrays"]:
        stored = StoredArray(path, contents, array)
        is_coordinate = array["is_coordinate"]
        values[array["name"]] = stored.read((slice(None),)) if is_coordinate else indexing.LazilyIndexedArray(stored)
    return _dataset(layout, values)


def store_of(dataset: xr.Dataset) -> str | None:
    """The store from which every array is yet to be read, whole, under its own name."""
    paths = set()
    for name, variable in dataset.data_vars.items():
        # xarray has no public way to see that an array is untouched. If this one goes, the values are used instead.
        lazy = getattr(variable.variable, "_data", None)
        if not isinstance(lazy, indexing.LazilyIndexedArray) or not isinstance(lazy.array, StoredArray):
            return None
        stored = lazy.array
        parts = zip(lazy.key.tuple, stored.shape, strict=True)
        if stored.name != name or not all(
            isinstance(part, slice) and range(size)[part] == range(size) for part, size in parts
        ):
            return None
        stored.ensure_unchanged()
        paths.add(stored.path)
    if len(paths) != 1:
        return None
    path = paths.pop()
    return path if dataset.coords.equals(dataset_of_store(path).coords) else None


def as_attributes(members: Mapping[str, Any]) -> dict[str, Any]:
    """With only the numbers and texts that netCDF can hold. Anything else becomes JSON."""

    def plain(value: Any) -> Any:
        if isinstance(value, bool):
            return int(value)
        if isinstance(value, int) and abs(value) >= 2**31:
            return float(value)
        return value if isinstance(value, int | float | str) else json.dumps(value)

    return {RENAMED.get(name, name): plain(value) for name, value in members.items() if value is not None}


def _dataset(layout: Mapping[str, Any], values: Mapping[str, Any]) -> xr.Dataset:
    coordinates: dict[str, xr.Variable] = {}
    results: dict[str, xr.Variable] = {}
    for array in layout["arrays"]:
        attributes = {name: value for name, value in array["attributes"].items() if name != "coordinates"}
        variable = xr.Variable(array["dimensions"], values[array["name"]], attributes)
        (coordinates if array["is_coordinate"] else results)[array["name"]] = variable
    if "residual" in results:
        results["residual"].attrs = {"long_name": "relative residual", "units": "1"}
        results["iterations"].attrs = {"long_name": "iterations", "units": "1"}

    indexed = []
    for axis in [name.removesuffix("_x") for name in coordinates if name.endswith("_x")]:
        plain = PLAIN_NAMES.get(axis, "")
        coordinates |= {name: coordinates[f"{axis}_{name}"].copy() for name in plain}
        indexed.append(list(plain) or [f"{axis}_{name}" for name in "xyz"])
    attributes = {KIND: layout["kind"], UNITS: layout["units"], **layout["attributes"]}
    dataset = xr.Dataset(results, coordinates, as_attributes(attributes))
    for names in indexed:
        dataset = dataset.set_xindex(names, PositionIndex)
    return dataset
