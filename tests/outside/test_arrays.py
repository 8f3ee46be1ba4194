"""Arrays as NumPy, zarr-python, xarray and SciPy save them, and what is done to their traces."""

import numcodecs
import numpy as np
import pytest
import scipy.io
import xarray
import zarr
from shots import error, kernel_of, open_store

TABLES = ["--dt", 0.004, "--sources", "stations.npy", "--receivers", "stations.npy"]


def kernel(survey, *words):
    survey.ok("prepare", *words, *TABLES, "--fmax", 60, "--out", "kernel", "--overwrite")
    return open_store(survey.folder / "kernel")["kernel"].values


@pytest.mark.parametrize("save", [np.savez, np.savez_compressed])
def test_archives(survey, save):
    save(survey.folder / "a.npz", t=np.arange(101), R=survey.traces.astype(">f4", order="F"), note="text")
    assert error(kernel(survey, "a.npz"), kernel_of(survey.traces)) < 1e-6
    save(survey.folder / "b.npz", R=survey.traces, other=2 * survey.traces)
    assert "--array" in survey.run("prepare", "b.npz", *TABLES, "--out", "kernel").stderr
    assert error(kernel(survey, "b.npz", "--array", "other"), kernel_of(2 * survey.traces)) < 1e-6
    (survey.folder / "cut.npz").write_bytes((survey.folder / "b.npz").read_bytes()[:-999])
    done = survey.run("info", "cut.npz")
    assert done.returncode == 2 and "cut or damaged" in done.stderr


@pytest.mark.parametrize(
    "options",
    [
        {"zarr_format": 2, "chunks": (1, 20, 101), "dtype": "<f4"},
        {"zarr_format": 2, "chunks": (7, 9, 40), "dtype": ">f8", "order": "F", "compressors": numcodecs.Zlib()},
        {"zarr_format": 2, "chunks": (7, 9, 40), "dtype": "<f4", "compressors": None, "fill_value": None},
        {"zarr_format": 3, "chunks": (20, 3, 101), "dtype": "f8"},
        {"zarr_format": 3, "chunks": (2, 5, 101), "shards": (6, 10, 101), "dtype": "f4"},
    ],
)
def test_zarr_in_time(survey, options):
    survey.traces[:7] = 0
    group = zarr.open_group(survey.folder / "a.zarr", zarr_format=options.pop("zarr_format"))
    group.create_array("R", shape=survey.traces.shape, **options)[:] = survey.traces
    group.create_array("t", data=np.arange(101.0))
    assert error(kernel(survey, "a.zarr"), kernel_of(survey.traces)) < 1e-6
    swapped = kernel(survey, "a.zarr/R", "--axes", "receiver,source,time", "--keep-every", 3, "--weights", 500)
    assert error(swapped, kernel_of(survey.traces.swapaxes(0, 1)[::3, ::3])) < 1e-6
    assert survey.ok("info", "a.zarr")["max"] == pytest.approx(survey.traces.max())


@pytest.mark.parametrize("chunks", [(4, 20, 20), (60, 3, 7)])
def test_a_spectrum_of_two_sided_traces(survey, chunks):
    two_sided = np.pad(survey.traces, ((0, 0), (0, 0), (100, 0)))
    spectra = np.moveaxis(np.fft.rfft(two_sided, norm="ortho")[..., :60], -1, 0).astype("c8")
    zarr.create_array(survey.folder / "a", data=spectra, chunks=chunks, zarr_format=2, compressors=numcodecs.Blosc())
    assert "--fft-length" in survey.run("prepare", "a", *TABLES, "--out", "kernel").stderr
    found = kernel(survey, "a", "--fft-length", 201, "--zero-time-sample", 100, "--scale", 201**0.5)
    assert error(found, kernel_of(survey.traces, length=201)) < 1e-6
    assert open_store(survey.folder / "kernel").attrs["nt"] == 101


@pytest.mark.parametrize(
    ("kind", "order", "name"), [("<c8", "C", "a.npy"), (">c16", "F", "a.npy"), ("<c8", "F", "a.npz")]
)
def test_a_spectrum_that_numpy_saved(survey, kind, order, name):
    spectra = np.moveaxis(np.fft.rfft(survey.traces, 210)[..., :60], -1, 0).astype(kind, order=order)
    (np.save if name == "a.npy" else np.savez_compressed)(survey.folder / name, spectra)
    assert error(kernel(survey, name, "--fft-length", 210), kernel_of(survey.traces)) < 1e-6


def test_other_axes_do_not_resume_a_kernel(survey):
    survey.ok(*survey.prepare, "--out", "kernel")
    assert "other traces" in survey.run(*survey.prepare, "--out", "kernel", "--axes", "receiver,source,time").stderr


def test_the_wavelet_is_removed_at_true_amplitude(survey):
    squares = (np.pi * 20 * 0.004 * np.arange(-20, 21)) ** 2
    ricker = (1 - 2 * squares) * np.exp(-squares)
    survey.traces[..., :20] = survey.traces[..., -20:] = 0
    band = (np.fft.rfftfreq(210, 0.004) > 8) & (np.fft.rfftfreq(210, 0.004) < 40)
    lopsided = ricker + 0.3 * np.roll(ricker, 2)
    np.savetxt(survey.folder / "wavelet.txt", lopsided)
    for wavelet, flag in ((ricker, "ricker:20"), (lopsided, "wavelet.txt")):
        recorded = np.apply_along_axis(np.convolve, -1, survey.traces, wavelet, "same") * 0.004
        np.save(survey.folder / "a.npy", recorded)
        found = kernel(survey, "a.npy", "--wavelet", flag, "--stabilisation", 1e-3)
        assert error(found[band[:51]], kernel_of(survey.traces)[band[:51]]) < 1e-4
        assert np.abs(found[0]).max() < 0.1 * np.abs(found).mean()


def test_the_mute_the_record_and_the_band_edge(survey):
    def ramp(share):
        return np.sin(np.pi / 2 * np.clip(share, 0, 1)) ** 2

    offsets = np.linalg.norm(survey.stations[:, None] - survey.stations, axis=-1)
    muted = survey.traces * ramp((0.004 * np.arange(101) - offsets[..., None] / 1500 - 0.03) / 0.02)
    wanted = kernel_of(muted[..., :76], length=154)
    wanted *= ramp(np.arange(len(wanted), 0, -1) / (154 * 0.004) / 10)[:, None, None]
    found = kernel(
        survey, "traces.npy", "--mute-velocity", 1500, "--mute-delay", 0.03, "--tmax", 0.3, "--band-taper", 10
    )
    assert error(found, wanted) < 1e-6


def test_traveltimes_and_velocity_models(survey):
    def solve(*words):
        survey.ok(
            "marchenko", "kernel", "--wavelet", "ricker:20", "--grid", "10:35:25,5,200", *words, "--out", "greens"
        )
        fields = open_store(survey.folder / "greens")[["direct", "g_minus"]].to_array().values
        (survey.folder / "greens").rename(survey.folder / f"greens{len(list(survey.folder.iterdir()))}")
        return fields

    survey.ok(*survey.prepare, "--out", "kernel")
    distances = np.linalg.norm(survey.stations - np.array([[10, 5, 200], [35, 5, 200]])[:, None], axis=-1)
    np.save(survey.folder / "times.npy", distances.T / 2000)
    assert error(solve("--traveltimes", "times.npy"), solve("--velocity", 2000)) < 1e-6

    times = np.arccosh(1 + 2**2 * distances**2 / (2 * 1500 * 1900)) / 2
    np.save(survey.folder / "times.npy", times)
    gains = 2 * distances / (np.sqrt(1500 * 1900) * np.sinh(2 * times))
    np.save(survey.folder / "model.npy", np.tile(1500 + 2 * 10.0 * np.arange(26), (9, 7, 1)).T)
    grid = ["--model-spacing", "20,20,10", "--model-origin", "-40,-20,0", "--model-axes", "z,y,x"]
    # Half a sample would be an error of 0.3.
    wanted = gains[..., None] * solve("--traveltimes", "times.npy")[0]
    assert error(solve("--velocity-model", "model.npy", *grid)[0], wanted) < 0.01
    done = survey.run(
        *survey.solve[:2], *survey.solve[4:], "--grid", "0,0,300", "--velocity-model", "model.npy", *grid, "--out", "no"
    )
    assert done.returncode == 2 and "focal point 0" in done.stderr


AXES = ("source", "receiver", "time")
TIMES = 0.004 * np.arange(101)
VERSIONS = pytest.mark.parametrize("version", [2, 3])


def labelled(survey, traces=None, axes=AXES, coords=None, version=3, **encoding):
    """Saves a.zarr as xarray does."""
    data = xarray.Dataset({"R": (axes, survey.traces if traces is None else traces)}, coords)
    data.to_zarr(survey.folder / "a.zarr", mode="w", zarr_format=version, encoding={"R": encoding}, consolidated=False)


def prepared(survey, *words):
    """The kernel, and what is said of the arrays. Random traces draw other warnings."""
    done = survey.run("prepare", *words, "--fmax", 60, "--out", "kernel", "--overwrite")
    assert done.returncode == 0, done.stderr
    warnings = [line for line in done.stderr.splitlines() if line.startswith("warning") and "a.zarr" in line]
    return open_store(survey.folder / "kernel")["kernel"].values, "\n".join(warnings)


def refusal(survey, *words):
    done = survey.run("prepare", *words, "--out", "refused")
    assert done.returncode == 2, done.stderr
    return done.stderr


@VERSIONS
def test_axis_names_give_the_order(survey, version):
    for axes, order in [
        (("channel", "shot", "twt"), (1, 0, 2)),
        (("t", "RecIndex", "src_id"), (2, 1, 0)),
        (("station", "Time (ms)", "ffid"), (1, 2, 0)),
        (("samples", "a", "b"), (2, 0, 1)),
        (("xr", "xs", "dim_2"), (1, 0, 2)),
    ]:
        labelled(survey, survey.traces.transpose(order), axes, version=version)
        found, warnings = prepared(survey, "a.zarr", *TABLES)
        assert error(found, kernel_of(survey.traces)) < 1e-6 and not warnings, axes
    assert "--axes contradicts" in refusal(survey, "a.zarr", *TABLES, "--axes", "source,receiver,time")
    assert error(kernel(survey, "a.zarr/R", "--axes", "receiver,source,time"), kernel_of(survey.traces)) < 1e-6
    for axes, words in [(("s", "r", "freq"), "real"), (("s", "offset", "t"), "offsets"), (("s", "r", "z"), "depths")]:
        labelled(survey, axes=axes, version=version)
        assert words in refusal(survey, "a.zarr", *TABLES)


@VERSIONS
def test_a_time_coordinate_gives_dt_and_the_start(survey, version):
    ticks = (4 * np.arange(101)).astype("m8[ms]")
    for times in (TIMES.astype("f4"), ("time", 1e3 * TIMES, {"units": "ms"}), ticks, np.datetime64("2020") + ticks):
        labelled(survey, coords={"time": times}, version=version)
        found, warnings = prepared(survey, "a.zarr", *TABLES[2:])
        assert error(found, kernel_of(survey.traces)) < 1e-6 and not warnings
    zarr.open_group(survey.folder / "a.zarr").create_array("time", data=ticks, overwrite=True)
    assert survey.ok("info", "a.zarr/R")["dt"] == 0.004
    assert "--dt 0.002 is used" in prepared(survey, "a.zarr", *TABLES[2:], "--dt", 0.002)[1]

    survey.traces[..., :10] = 0
    early = np.pad(survey.traces, ((0, 0), (0, 0), (7, 0)), constant_values=1)
    for traces, first in ((survey.traces[..., 10:], 10), (early, -7)):
        labelled(survey, traces, coords={"time": 0.004 * np.arange(first, 101)}, version=version)
        assert error(kernel(survey, "a.zarr"), kernel_of(survey.traces)) < 1e-6


def test_doubtful_times_are_refused(survey):
    for times, words in [
        (1e3 * TIMES, "no units"),
        (TIMES**2, "not evenly spaced"),
        (TIMES[::-1], "falls"),
        (TIMES + 0.001, "whole number of steps"),
        (TIMES + 1e9, "count from the shot"),
        (("time", TIMES, {"units": "m"}), "must be in s or ms"),
    ]:
        labelled(survey, coords={"time": times})
        assert words in refusal(survey, "a.zarr", *TABLES[2:])
    for times in (1e3 * TIMES, np.arange(101), np.arange(1, 102)):
        labelled(survey, coords={"time": times})
        found, warnings = prepared(survey, "a.zarr", *TABLES)
        assert error(found, kernel_of(survey.traces)) < 1e-6 and not warnings


def test_a_frequency_coordinate_places_a_band(survey):
    spectra = np.fft.rfft(survey.traces, 210)[..., 4:60]
    labelled(survey, spectra, ("src", "rec", "freq"), {"freq": np.fft.rfftfreq(210, 0.004)[4:60]})
    wanted = kernel_of(survey.traces)
    wanted[:4] = 0
    assert error(kernel(survey, "a.zarr", "--fft-length", 210), wanted) < 1e-6
    assert "--fft-length 210" in refusal(survey, "a.zarr", *TABLES, "--fft-length", 256)


@VERSIONS
def test_coordinates_place_the_stations(survey, version):
    x, y, _ = survey.stations.T
    coords = {"time": TIMES, "source": np.arange(100, 120), "source_depth": 7.0, "source_x": ("source", x)}
    coords |= {"sy": ("source", y / 1e3, {"units": "km"}), "receiver_elevation": ("receiver", np.full(20, -7.0))}
    coords |= {"gx": (AXES[:2], np.tile(x, (20, 1))), "y": ("receiver", y)}
    labelled(survey, coords=coords, version=version)
    found, warnings = prepared(survey, "a.zarr")
    assert error(found, kernel_of(survey.traces)) < 1e-6 and not warnings
    store = open_store(survey.folder / "kernel")
    for role in ("source", "receiver"):
        np.testing.assert_allclose(np.c_[*(store[f"{role}_{axis}"] for axis in "xyz")], survey.stations + [0, 0, 7])
    assert survey.ok("info", "a.zarr")["kernel"]["sources"] == 20
    assert "z = 0 m, not 7 m" in prepared(survey, "a.zarr", "--sources", "stations.npy")[1]
    labelled(survey, coords=coords | {"gx": (AXES[:2], x + x[:, None])}, version=version)
    assert "fixed spread" in refusal(survey, "a.zarr")


def test_one_x_makes_a_line(survey):
    line = 12.5 * np.arange(20)
    metres = {"units": "m"}
    for coords in ({"x": line}, {"source": ("source", line, metres), "receiver": ("receiver", line, metres)}):
        labelled(survey, coords=coords)
        assert error(prepared(survey, "a.zarr", "--dt", 0.004)[0], kernel_of(survey.traces, weight=12.5)) < 1e-6
    labelled(survey, coords={"source": line, "receiver": line})
    assert "--dt, --sources and --receivers" in refusal(survey, "a.zarr")


@VERSIONS
def test_packed_and_missing_values(survey, version):
    packed = {"dtype": "uint16", "scale_factor": 2e-7, "add_offset": -6e-3, "_FillValue": 0}
    labelled(survey, version=version, **packed)
    found, warnings = prepared(survey, "a.zarr", *TABLES)
    assert error(found, kernel_of(survey.traces)) < 1e-4 and not warnings
    survey.traces[3, 5] = np.nan
    for encoding in (
        packed,
        {"dtype": "int16", "scale_factor": 2e-7, "_FillValue": -32768},
        {"dtype": "float32", "_FillValue": -999.9},
        {"dtype": "float32", "missing_value": 1e20, "_FillValue": None},
        {},
    ):
        labelled(survey, version=version, **encoding)
        found, warnings = prepared(survey, "a.zarr", *TABLES)
        assert error(found, kernel_of(np.nan_to_num(survey.traces))) < 1e-4, encoding
        assert "missing" in warnings and "trace 5 of gather 3" in warnings
        assert survey.ok("info", "a.zarr")["not_finite"] == 101
    survey.traces[4, 4, 50] = np.nan
    labelled(survey, version=version)
    assert "NaN at sample 50" in refusal(survey, "a.zarr", *TABLES)


@pytest.mark.parametrize("kind", ["i1", "u1", ">u2", "<u4", ">i8", "<u8", ">f2"])
def test_every_real_type(survey, kind):
    traces = np.random.default_rng(2).integers(0, 120, survey.traces.shape).astype(kind)
    np.save(survey.folder / "a.npy", traces)
    scipy.io.savemat(survey.folder / "a.mat", {"R": traces})
    for version in (2, 3):
        zarr.create_array(survey.folder / f"a{version}", data=traces, zarr_format=version)
    for name in ("a.npy", "a.mat", "a2", "a3"):
        assert error(kernel(survey, name, "--scale", 1e-5), kernel_of(1e-5 * traces.astype(float))) < 1e-6


def test_an_unreadable_array_is_not_passed_over(survey):
    group = zarr.open_group(survey.folder / "a.zarr", zarr_format=2)
    group.create_array("R", data=survey.traces, compressors=numcodecs.LZMA())
    group.create_array("fold", data=np.ones((20, 20)))
    assert "lzma" in refusal(survey, "a.zarr", *TABLES)
    group.create_array("taper", data=np.ones_like(survey.traces))
    assert "--array" in refusal(survey, "a.zarr", *TABLES)
    (survey.folder / "a.zarr/R/.zarray").write_text("{")
    assert "R/.zarray is damaged" in refusal(survey, "a.zarr", *TABLES)
    group.create_group("inner").create_array("R", data=survey.traces, attributes={"note": float("nan")})
    assert error(kernel(survey, "a.zarr", "--array", "inner/R"), kernel_of(survey.traces)) < 1e-6
    np.savez(survey.folder / "a.npz", R=survey.traces.astype(np.longdouble), taper=np.ones_like(survey.traces))
    assert "--array" in refusal(survey, "a.npz", *TABLES)
    assert "longdouble" in refusal(survey, "a.npz", *TABLES, "--array", "R")


@pytest.mark.parametrize("compressed", [False, True])
def test_matlab_files(survey, compressed):
    def save(**variables):
        scipy.io.savemat(survey.folder / "a.mat", variables, do_compression=compressed)

    save(note="text", live=survey.traces > 0, R=survey.traces, dt=0.004, notes=np.array(["a", 1], object), none=[])
    assert error(prepared(survey, "a.mat", *TABLES[2:])[0], kernel_of(survey.traces)) < 1e-6
    save(other=2 * survey.traces, line={"name": "A", "t": TIMES, "R": survey.traces.T.astype("f4")})
    assert "line.R" in refusal(survey, "a.mat", *TABLES)
    found, _ = prepared(survey, "a.mat", *TABLES[2:], "--array", "line.R", "--axes", "time,receiver,source")
    assert error(found, kernel_of(survey.traces)) < 1e-6
    save(R=np.moveaxis(np.fft.rfft(survey.traces, 210)[..., :59], -1, 0))
    assert error(kernel(survey, "a.mat", "--fft-length", 210), kernel_of(survey.traces)) < 1e-6
    whole = (survey.folder / "a.mat").read_bytes()
    (survey.folder / "a.mat").write_bytes(whole[:-99])
    assert "cut or damaged" in refusal(survey, "a.mat", *TABLES)
    (survey.folder / "a.mat").write_bytes(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM" + bytes(384) + b"\x89HDF")
    assert "-v7" in refusal(survey, "a.mat", *TABLES)


def test_matlab_level_4(survey):
    scipy.io.savemat(survey.folder / "a.mat", {"note": "text", "shot": survey.traces[0], "dt": 0.004}, format="4")
    scipy.io.savemat(survey.folder / "source.mat", {"xyz": survey.stations[:1]}, format="4")
    found, _ = prepared(survey, "a.mat", "--sources", "source.mat", "--receivers", "stations.npy")
    assert error(found, kernel_of(survey.traces[:1])) < 1e-6


def test_fields_and_direct_waves_go_by_their_labels(survey):
    def same(field, first, second):
        assert error(*(open_store(survey.folder / name)[field].values for name in (first, second))) < 1e-6

    survey.ok(*survey.prepare, "--out", "kernel")
    grid = ["--grid", "0:80:20,0:75:25,200", "--iterations", 2]
    survey.ok(*survey.solve, *grid, "--out", "greens")
    greens = open_store(survey.folder / "greens").drop_encoding()
    for name in ("direct", "g_plus", "g_minus"):
        field = greens[[name]].transpose("station", "time", "point").drop_attrs(deep=False)
        field.to_zarr(survey.folder / name, consolidated=False)
    survey.ok(*survey.solve[:4], "--direct", "direct", *grid, "--out", "again")
    same("g_minus", "again", "greens")
    survey.ok("mdd", "greens", "--iterations", 2, "--fmax", 50, "--out", "local")
    survey.ok("mdd", "--down", "g_plus", "--up", "g_minus", "--iterations", 2, "--fmax", 50, "--out", "own")
    same("reflectivity", "own", "local")
    done = survey.run("mdd", "--down", "g_plus", "--up", "g_minus", "--axes", "station,point,time", "--out", "no")
    assert done.returncode == 2 and "--axes contradicts" in done.stderr
