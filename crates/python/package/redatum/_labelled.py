"""xarray's objects as inputs. Their names and coordinates must count, as they do in a file."""

import json
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from _redatum import native
from redatum._arrays import lend, numbers
from redatum._datasets import KIND, UNITS
from redatum._watcher import Watcher


def fields_of_greens(greens: xr.Dataset, single_scattering: bool) -> dict[str, Any]:
    """The settings of `mdd` that take Green's functions from memory."""
    names = ("g0_minus", "direct") if single_scattering else ("g_minus", "g_plus")
    if not all(name in greens and set(greens[name].dims) == {"point", "station", "time"} for name in names):
        raise ValueError(f"`greens` must hold {names[0]} and {names[1]}, each along point, station and time")
    dt = greens.attrs.get("dt")
    if dt is None or not np.allclose(greens["time"], dt * np.arange(greens.sizes["time"]), rtol=0, atol=1e-3 * dt):
        raise ValueError("the times of `greens` must run from zero in steps of its attribute dt")
    up, down = (greens[name].transpose("point", "station", "time").values for name in names)
    points, stations = (_positions(greens, axis) for axis in ("point", "station"))
    # A hair more, so that rounding cannot drop the last frequency.
    fmax = greens.attrs["fmax"] * (1 + 1e-9) if "fmax" in greens.attrs else None
    return {"up": up, "down": down, "dt": dt, "points": points, "stations": stations, "fmax": fmax}


def save_result(name: str, result: xr.Dataset, path: Path) -> None:
    """Writes a store of a method's result, or of a selection from one."""
    units: str = result.attrs.get(UNITS, "")
    if KIND not in result.attrs or units not in result.dims:
        raise ValueError(
            f"`{name}` must be the result of a method, with its attributes and its axes. To keep an axis of length "
            "one, select with a list"
        )
    outputs = {
        str(key): array
        for key, array in result.data_vars.items()
        if units in array.dims and array.ndim <= 3 and key not in ("residual", "iterations")
    }
    others = dict.fromkeys(str(axis) for array in outputs.values() for axis in array.dims if axis != units)
    axes = [(axis, _along(result, axis)) for axis in (units, *others)]
    lent = {}
    for key, array in outputs.items():
        values = array.transpose(units, ...).values
        lent[key] = lend(name, np.expand_dims(values, tuple(range(1, 4 - values.ndim))))
    residuals: list[list[float]] = [[] for _ in range(result.sizes[units])]
    if "residual" in result and "iterations" in result:
        rows = zip(result["residual"].transpose(units, ...).values, result["iterations"].values, strict=True)
        residuals = [row[: int(count)].tolist() for row, count in rows]
    names = ("dt", "nt", "fmax", "illumination")
    kept = {key: np.asarray(result.attrs[key]).item() for key in names if key in result.attrs}
    arrays = [(key, [str(axis) for axis in array.dims], lent[key].path) for key, array in outputs.items()]
    native.save_result(path, json.dumps([result.attrs[KIND], kept]), axes, arrays, residuals, Watcher())


def save_labelled(name: str, value: xr.Dataset | xr.DataArray, path: Path) -> None:
    """Writes a Zarr group of version 2, whose labels the library reads as those of any other."""
    dataset = value.to_dataset(name=value.name or name) if isinstance(value, xr.DataArray) else value
    path.mkdir()
    (path / ".zgroup").write_text('{"zarr_format": 2}')
    (path / ".zattrs").write_text(json.dumps(_plain(dataset.attrs)))
    for key, variable in dataset.variables.items():
        if variable.ndim == 0 or (key in dataset.coords and variable.dtype.kind not in "fiu"):
            continue
        folder = path / str(key).replace("/", "_")
        folder.mkdir()
        # Traces are cut along their first axis, so that neither side holds them twice.
        chunks = [1, *variable.shape[1:]] if variable.ndim == 3 else list(variable.shape)
        for index in range(variable.shape[0] // max(chunks[0], 1)):
            values = numbers(name, variable[index * chunks[0] : (index + 1) * chunks[0]].values)
            values.tofile(folder / ".".join([str(index)] + ["0"] * (variable.ndim - 1)))
        layout = {
            "zarr_format": 2,
            "shape": variable.shape,
            "chunks": chunks,
            "dtype": variable.dtype.str,
            "order": "C",
        }
        (folder / ".zarray").write_text(json.dumps(layout | dict.fromkeys(["compressor", "filters", "fill_value"])))
        attributes = _plain(variable.attrs) | {"_ARRAY_DIMENSIONS": [str(axis) for axis in variable.dims]}
        (folder / ".zattrs").write_text(json.dumps(attributes))


def _plain(attributes: dict[Any, Any]) -> dict[str, Any]:
    scalars = {str(key): np.asarray(value).item() for key, value in attributes.items() if np.isscalar(value)}
    return {
        key: value
        for key, value in scalars.items()
        if key != KIND and (isinstance(value, str) or (isinstance(value, int | float) and np.isfinite(value)))
    }


def _positions(result: xr.Dataset, axis: str) -> NDArray[Any]:
    """[index, (x, y, z)]"""
    names = [f"{axis}_{name}" for name in "xyz"]
    if not all(name in result.coords for name in names):
        raise ValueError(f"the result lacks one of the coordinates {', '.join(names)}")
    return np.stack([result[name].values for name in names], axis=1)


def _along(result: xr.Dataset, axis: str) -> int | list[Any]:
    if f"{axis}_x" in result.coords:
        return list(_positions(result, axis).tolist())
    if axis == "slowness":
        return list(np.stack([result["slowness"].values, result["slowness_y"].values], axis=1).tolist())
    return list(result[axis].values.tolist()) if axis in result.coords else result.sizes[axis]
