"""Results as xarray's users expect them."""

from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from conftest import FOCUSING, GRID

import redatum


@pytest.fixture(params=["in memory", "in a store"])
def result(request, kernel, greens):
    if request.param == "in memory":
        return greens
    return redatum.marchenko(kernel, grid=GRID, out="greens", **FOCUSING)


def test_everything_has_its_unit(result):
    assert [result[name].units for name in ("x", "station_z", "time", "g_minus")] == ["m", "m", "s", "a.u."]
    assert result.g_minus.long_name == "up-going Green's function" and result.dt == 0.008 and result.scale == 1


def test_a_point_is_selected_by_its_coordinates(result, greens):
    wanted = greens.g_minus.values
    assert np.array_equal(result.g_minus.sel(x=0, y=24, z=270), wanted[3])
    assert np.array_equal(result.sel(x=1e-9, y=24).g_minus, wanted[3])
    assert np.array_equal(result.g_minus.sel(x=-20, y=30, z=200, method="nearest"), wanted[1])
    assert np.array_equal(result.g_minus.sel(y=0), wanted[::2])
    assert np.array_equal(result.g_minus.sel(x=[24, -24], y=slice(10, 30)), wanted[[1, 5]])
    assert result.g_minus.sel(x=0, y=0, station_y=0).shape == (11, 70)
    for labels in [{"x": 5, "y": 0}, {"x": [5]}, {"x": 5, "y": 0, "method": "nearest", "tolerance": 2}]:
        with pytest.raises(KeyError):
            result.sel(**labels)


def test_a_grid_unstacks(result, greens):
    grid = result.g_minus.unstack("point")
    assert (grid.sizes["x"], grid.sizes["y"], grid.sizes["z"]) == (3, 2, 1)
    assert np.array_equal(grid.sel(x=24, y=0, z=270), greens.g_minus[4])
    assert result.unstack().g_plus.sizes["station_x"] == 11


def test_arithmetic_aligns_on_positions(result):
    assert not (result.g_minus - result.g_minus.isel(point=slice(None, None, -1))).any()
    halves = [result.isel(point=part) for part in (slice(2), slice(2, None))]
    xr.testing.assert_equal(xr.concat(halves, "point", data_vars="minimal"), result)


def test_it_goes_to_netcdf_and_to_zarr(result):
    result.to_netcdf("greens.nc")
    result.to_zarr("copy.zarr", consolidated=False)
    for again in (xr.load_dataset("greens.nc"), xr.open_zarr("copy.zarr", consolidated=False)):
        assert np.array_equal(again.g_plus, result.g_plus) and np.array_equal(again.x, result.x)
        assert again.time.units == "s"


def test_a_store_is_read_only_where_it_is_needed_and_never_in_silence(kernel, greens):
    redatum.marchenko(kernel, grid=GRID, out="greens", **FOCUSING)
    Path("greens/g_minus/c/2/0/0").unlink()
    opened = redatum.open("greens")
    chosen = {"point": [4, 0, 4], "station": slice(90, 3, -7), "time": 40}
    assert np.array_equal(opened.g_minus.isel(chosen), greens.g_minus.isel(chosen))
    with pytest.raises(ValueError, match="is lost"):
        opened.g_minus.load()
    redatum.marchenko(kernel, grid=GRID, out="greens", overwrite=True, scale=0.5, **FOCUSING)
    with pytest.raises(ValueError, match="replaced"):
        opened.g_plus.load()


@pytest.mark.parametrize("name", ["greens", "grid", "local", "image"])
def test_stores_of_the_first_format_open_whole(name):
    path = Path(__file__).parents[1] / "stores/format-1" / name
    opened, plain = redatum.open(path), xr.open_zarr(path, consolidated=False)
    assert set(opened.data_vars) == set(plain.data_vars) - {"done"}
    assert all(np.array_equal(opened[array], plain[array]) for array in opened.data_vars)
