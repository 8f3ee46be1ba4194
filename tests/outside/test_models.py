"""Velocity models and traveltimes as other programs save them, against the analytic times of a linear gradient."""

import shutil
import struct

import numpy as np
import pytest
import scipy.io
import segyio
import xarray
from shots import error, open_store

X, Y, Z = 20.0 * np.arange(-8, 15), 25.0 * np.arange(-7, 11), 10.0 * np.arange(-2, 24)


class Case:
    """A kernel under which the velocity rises along every axis, so that no flip or shift goes unseen."""

    def __init__(self, survey, stations, gradient):
        self.survey, self.folder, self.stations, self.gradient = survey, survey.folder, stations, np.array(gradient)
        np.save(self.folder / "stations.npy", stations)
        survey.ok(*survey.prepare, "--out", "kernel")
        self.point = np.r_[stations[4, :2], 200.0]
        steepness, distances = np.linalg.norm(gradient), np.linalg.norm(stations - self.point, axis=-1)
        speeds = self.velocity(*stations.T) * self.velocity(*self.point)
        self.times = np.arccosh(1 + (steepness * distances) ** 2 / (2 * speeds)) / steepness
        np.save(self.folder / "times.npy", self.times)
        self.wanted = self.solve("--traveltimes", "times.npy")[0]
        # A model gives the amplitudes of its rays, where traveltimes alone give those of straight ones.
        angles = steepness * self.times
        is_line = np.linalg.matrix_rank(stations - stations[0], tol=1e-3) == 1
        in_3d = steepness * distances / (np.sqrt(speeds) * np.sinh(angles))
        self.gains = (np.sqrt(angles / np.sinh(angles)) if is_line else in_3d)[:, None]

    def velocity(self, x, y, z):
        return 1500 + self.gradient[0] * x + self.gradient[1] * y + self.gradient[2] * z

    def run(self, *words):
        shutil.rmtree(self.folder / "greens", ignore_errors=True)
        flags = ["--wavelet", "ricker:20", "--grid", ",".join(map(str, self.point)), "--iterations", 1]
        return self.survey.run("marchenko", "kernel", *flags, *words, "--out", "greens")

    def solve(self, flag, name, *words):
        """The direct wave, and what is said of the file."""
        done = self.run(flag, name, *words)
        assert done.returncode == 0, done.stderr
        lines = [line for line in done.stderr.splitlines() if line.startswith("warning")]
        warnings = [line for line in lines if name in line or "model" in line]
        return open_store(self.folder / "greens")["direct"].values, "\n".join(warnings)

    def right(self, name, *words, flag="--velocity-model"):
        """Checks the direct wave, within the 0.3 ms of the eikonal solver, an error of 0.05. Returns the warnings."""
        found, warnings = self.solve(flag, name, *words)
        wanted = self.wanted * self.gains if flag == "--velocity-model" else self.wanted
        assert error(found, wanted) < 0.05, (name, words)
        return warnings

    def refusal(self, name, *words, flag="--velocity-model"):
        done = self.run(flag, name, *words)
        assert done.returncode == 2, done.stderr
        return done.stderr

    def zarr(self, axes, values, coords=None, attributes=None, **others):
        data = xarray.Dataset({"vp": (axes, values, attributes), **others}, coords)
        data.to_zarr(self.folder / "vp.zarr", mode="w", consolidated=False)
        return "vp.zarr"

    def segy(self, columns, headers, binary=None):
        spec = segyio.spec()
        spec.format, spec.samples, spec.tracecount = 1, Z, len(columns)
        with segyio.create(self.folder / "vp.sgy", spec) as file:
            for index, (column, header) in enumerate(zip(columns, headers, strict=True)):
                file.header[index] = {71: -100, 109: int(Z[0])} | {byte: round(v) for byte, v in header.items()}
                file.trace[index] = column.astype("f4")
            file.bin.update(binary or {})
        return "vp.sgy"

    def su(self, columns, headers):
        with open(self.folder / "vp.su", "wb") as file:
            for column, fields in zip(columns, headers, strict=True):
                header = bytearray(240)
                for byte, kind, value in [
                    (71, "h", -10),
                    (115, "H", len(Z)),
                    (181, "f", 10),
                    (185, "f", Z[0]),
                    *fields,
                ]:
                    struct.pack_into("<" + kind, header, byte - 1, value)
                file.write(header + column.astype("<f4").tobytes())
        return "vp.su"


@pytest.fixture
def line(survey):
    return Case(survey, np.c_[10.0 * np.arange(20), np.zeros((20, 2))], [1.0, 0.0, 2.0])


@pytest.fixture
def area(survey):
    return Case(survey, survey.stations, [1.0, -0.7, 2.0])


def section(case):
    return case.velocity(X[:, None], 0, Z)


def turned(degrees, handedness=1):
    """The x and y of a grid's columns, around the stations."""
    places = (X[:, None] + 1j * handedness * Y - 60 - 40j * handedness) * np.exp(1j * np.radians(degrees)) + 40 + 40j
    return places.real, places.imag


def test_a_section_with_coordinates(line):
    vp = section(line)
    assert not line.right(line.zarr(("z", "x"), vp.T, {"x": X, "z": Z}, rho=(("z", "x"), 0 * vp.T + 1000)))
    assert "contradicts" in line.refusal("vp.zarr", "--model-axes", "x,z")
    assert not line.right("vp.zarr/vp", "--model-spacing", "20,10", "--model-origin", "-160,-20")
    assert "a spacing of 10 m along z, not 20" in line.solve("--velocity-model", "vp.zarr", "--model-spacing", 20)[1]
    coords = {"easting": ("easting", X[::-1] / 1e3, {"units": "km"}), "elevation": -Z[::-1].astype("f4")}
    assert not line.right(line.zarr(("easting", "elevation"), vp[::-1, ::-1] / 1e3, coords, {"units": "km s-1"}))
    assert not line.right(line.zarr(("i", "j"), 304800 / vp.T, {"depth": ("i", Z), "x": ("j", X)}, {"units": "us/ft"}))
    scipy.io.savemat(line.folder / "vp.mat", {"speed": vp.T, "rho": 0 * vp.T + 1000, "x": X, "z": Z})
    assert not line.right("vp.mat", "--array", "speed")

    assert "--model-spacing" in line.refusal(line.zarr(("x", "z"), vp, {"x": X, "z": np.arange(len(Z))}))
    assert "evenly" in line.refusal(line.zarr(("x", "z"), vp, {"x": X, "z": Z * np.linspace(1, 2, len(Z))}))
    assert "of times" in line.refusal(line.zarr(("x", "twt"), vp), "--model-spacing", 10)
    assert "kg/m3" in line.refusal(line.zarr(("x", "z"), vp, {"x": X, "z": Z}, {"units": "kg/m3"}))


def test_cubes_with_coordinates(area):
    vp = area.velocity(X[:, None, None], Y[:, None], Z)
    assert not area.right(area.zarr(("y", "z", "x"), vp.transpose(1, 2, 0)[::-1], {"x": X, "y": Y[::-1], "z": Z}))
    x, y = turned(25)
    coords = {"cdp_x": (("iline", "xline"), x), "cdp_y": (("iline", "xline"), y), "depth": Z}
    vp = area.velocity(x[..., None], y[..., None], Z)
    assert not area.right(area.zarr(("xline", "depth", "iline"), vp.transpose(1, 2, 0), coords))


def test_sections_in_segy_and_su(line):
    vp = section(line)
    assert not line.right(line.segy(vp, [{181: 100 * x} for x in X]))
    assert not line.right(line.segy(vp[::-1], [{81: 100 * x, 85: 700} for x in X[::-1]], {3217: 10}))
    assert not line.right(line.su(vp, [[(189, "f", 20), (193, "f", X[0])]] * len(X)))
    assert "f2 and d2" in line.right(line.su(vp, [[(189, "f", 5), (81, "i", int(10 * x))] for x in X]))
    assert "along x; give --model-spacing" in line.refusal(line.segy(vp, [{}] * len(X)))
    assert not line.right("vp.sgy", "--model-spacing", "20,10", "--model-origin", "-160,-20")
    feet = line.velocity(X[:, None], 0, 0.3048 * 30 * np.arange(len(Z))) / 0.3048
    assert not line.right(line.segy(feet, [{181: 100 * x / 0.3048, 109: 0} for x in X], {3255: 2, 3217: 30000}))


@pytest.mark.parametrize("degrees", [1, 90, 130])
def test_a_section_under_an_oblique_line(survey, degrees):
    east, north = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    case = Case(survey, np.outer(10.0 * np.arange(20), [east, north, 0]) + [70, 50, 0], [east, north, 2.0])
    x, y = 70 + X * east, 50 + X * north
    vp = case.velocity(x[:, None], y[:, None], Z)
    assert not case.right(case.segy(vp, [{181: 100 * a, 185: 100 * b} for a, b in zip(x, y, strict=True)]))
    if degrees == 90:
        assert not case.right(case.zarr(("y", "z"), vp, {"y": y, "z": Z}))
    if degrees == 1:
        grid = ["--model-spacing", "20,10", "--model-origin", "-160,-20"]
        assert "distance from the first station" in case.right(case.zarr(("x", "z"), vp), *grid)
    # Under a line that nearly follows x, a coordinate x is the map's. Otherwise it is the distance along the line.
    assert not case.right(case.zarr(("x", "z"), vp, {"x": x if degrees == 1 else X, "z": Z}))


@pytest.mark.parametrize(("degrees", "handedness"), [(0, 1), (90, 1), (25, -1), (200, 1)])
def test_cubes_in_segy_and_su(area, degrees, handedness):
    x, y = (values.ravel() for values in turned(degrees, handedness))
    vp = area.velocity(x[:, None], y[:, None], Z)
    order = np.random.default_rng(0).permutation(len(x))
    headers = [{181: 100 * x[n], 185: 100 * y[n], 189: 10 + 2 * (n // len(Y)), 193: n % len(Y)} for n in order]
    assert not area.right(area.segy(vp[order], headers))
    assert "regular" in area.refusal(area.segy(vp[order][1:], headers[1:]))
    places = [[(81, "i", round(10 * a)), (85, "i", round(10 * b))] for a, b in zip(x, y, strict=True)]
    assert not area.right(area.su(vp, places))


def test_cubes_with_no_coordinates(area):
    vp = area.velocity(X[:, None, None], Y[:, None], Z)
    grid = ["--model-spacing", "20,25,10", "--model-origin", "-160,-175,-20"]
    numbers = [{189: inline, 193: crossline} for inline, crossline in np.ndindex(len(Y), len(X))]
    columns = vp.swapaxes(0, 1).reshape(-1, len(Z))
    assert not area.right(area.segy(columns, numbers), *grid, "--model-axes", "y,x,z")
    assert "inline" in area.solve("--velocity-model", "vp.sgy", *grid)[1]
    assert "no model of a 3D survey" in area.refusal(area.su(columns, [[]] * len(columns)), *grid)
    shape = ["--model-shape", "23,18,26"]
    assert not area.right("vp.su", *grid, *shape, "--model-axes", "y,x,z")
    vp.astype("f4").tofile(area.folder / "vp.bin")
    assert not area.right("vp.bin", *grid, *shape)


def test_raw_floats(line):
    vp, grid = section(line), ["--model-spacing", "20,10", "--model-origin", "-160,-20"]
    for kind in ("<f4", ">f4", ">f8"):
        vp.astype(kind).tofile(line.folder / "vp.bin")
        assert not line.right("vp.bin", *grid, "--model-shape", "23,26")
    with scipy.io.FortranFile(line.folder / "vp.bin", "w") as file:
        file.write_record(vp.T.astype("f4").ravel())
    assert not line.right("vp.bin", *grid, "--model-shape", "23,26", "--model-axes", "z,x")
    vp.astype("f4").tofile(line.folder / "vp.bin")
    assert "--model-shape" in line.refusal("vp.bin", *grid)
    assert "598 floats" in line.refusal("vp.bin", *grid, "--model-shape", "23,25")
    assert "no velocities" in line.refusal("vp.bin", *grid, "--model-shape", "23,13")
    assert "repeat after 26" in line.solve("--velocity-model", "vp.bin", *grid, "--model-shape", "26,23")[1]


def test_labelled_traveltimes(line):
    coords = {"station_x": ("station", line.stations[:, 0])}
    name = line.zarr(("station", "point"), 1e3 * line.times[:, None], coords, {"units": "ms"})
    assert not line.right(name, flag="--traveltimes")
    line.zarr(("point", "station"), line.times[None], {"station_x": ("station", line.stations[::-1, 0])})
    assert "contradict" in line.right(name, flag="--traveltimes")
    line.zarr(("station", "point"), line.times[None])
    assert "lengths [1, 20]" in line.refusal(name, flag="--traveltimes")
    scipy.io.savemat(line.folder / "times.mat", {"times": line.times, "dt": 0.004})
    assert not line.right("times.mat", flag="--traveltimes")
