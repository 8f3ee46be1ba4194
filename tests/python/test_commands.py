"""Each command is a function, with the binary's numbers, and arrays serve wherever files do."""

import inspect
import json
import shutil
import subprocess
import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from conftest import FOCUSING, GRID, error

import redatum
from redatum._stubs import stubs

POINTS = [[0, 0, 270], [20, -10, 300]]


def command(*words):
    done = subprocess.run([shutil.which("redatum"), *map(str, words), "--json"], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def response(kernel):
    return kernel.convolution() @ np.random.default_rng(0).standard_normal((len(kernel.receivers), kernel.fft_length))


def test_every_command_that_answers_is_a_function_with_its_flags():
    def listed(*words):
        return subprocess.run(["redatum", *words, "--help"], capture_output=True, text=True, check=True).stdout

    names = {line.split()[0] for line in listed().split("Commands:\n")[1].split("\n\n")[0].splitlines()}
    for name in names - {"scheduler", "worker", "cluster", "controller", "help"}:
        lines = (line.split() for line in listed(name).splitlines())
        flags = {words[0][2:].replace("-", "_") for words in lines if words and words[0].startswith("--")}
        function = getattr(redatum, name)
        assert flags - {"json", "log_json"} <= set(inspect.signature(function).parameters), name
        assert " --" not in function.__doc__


def test_the_stubs_are_those_of_the_settings():
    stored = Path(redatum.__file__).with_name("_commands.pyi").read_text()
    assert stored == stubs(), "run: python -m redatum._stubs > crates/python/package/redatum/_commands.pyi"


def test_the_command_gives_the_same_numbers(survey, greens):
    flags = [f"--{name.replace('_', '-')}={value}" for name, value in FOCUSING.items()]
    assert command("marchenko", survey.store, "--grid=-24:24:24,0:24:24,270", *flags, "--out", "greens")["points"] == 6
    xr.testing.assert_allclose(redatum.open("greens"), greens, rtol=0, atol=1e-6 * float(abs(greens.g_plus).max()))
    assert subprocess.run(["redatum", "info", "absent"], capture_output=True).returncode == 2


def mapped(traces):
    np.save("traces.npy", traces)
    return np.load("traces.npy", mmap_mode="r")


def read_only(traces):
    traces = traces.copy()
    traces.flags.writeable = False
    return traces


LAYOUTS = {
    "float64": lambda traces: traces.astype(float),
    "longdouble": lambda traces: traces.astype(np.longdouble),
    "big-endian": lambda traces: traces.astype(">f4"),
    "fortran": np.asfortranarray,
    "swapped": lambda traces: traces.swapaxes(0, 1).copy().swapaxes(0, 1),
    "time first": lambda traces: np.moveaxis(np.moveaxis(traces, 2, 0).copy(), 0, 2),
    "reversed": lambda traces: traces[::-1, ::-1, ::-1].copy()[::-1, ::-1, ::-1],
    "every second": lambda traces: np.repeat(traces, 2, axis=2)[..., ::2],
    "unaligned": lambda traces: np.frombuffer(b"\0" + traces.tobytes(), "f4", offset=1).reshape(traces.shape),
    "read-only": read_only,
    "mapped": mapped,
    "lists": lambda traces: traces.tolist(),
    "labelled": lambda traces: xr.DataArray(traces, dims=["source", "receiver", "time"]).transpose(
        "time", "receiver", ...
    ),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_any_layout_gives_the_same_kernel(survey, kernel, layout):
    assert error(response(survey.prepare(LAYOUTS[layout](survey.traces))), response(kernel)) < 1e-6


def test_integers_and_half_precision_are_numbers_too(survey, kernel):
    for traces, scale in [((survey.traces * 1e8).astype(np.int32), 1e-8), ((survey.traces * 1e3).astype("f2"), 1e-3)]:
        assert error(response(survey.prepare(traces, scale=scale)), response(kernel)) < 1e-3


def test_no_layout_is_copied_whole(survey):
    for layout in ["float64", "fortran", "swapped", "every second"]:
        traces = LAYOUTS[layout](survey.traces)
        tracemalloc.start()
        survey.prepare(traces)
        assert tracemalloc.get_traced_memory()[1] < survey.traces.nbytes / 10
        tracemalloc.stop()


def test_arrays_take_the_settings_of_files(survey):
    thinned = survey.prepare(np.moveaxis(survey.traces, 2, 0), axes="time,source,receiver", keep_every=2, weights=1152)
    stations = survey.stations[::2]
    wanted = survey.prepare(survey.traces[::2, ::2], sources=stations, receivers=stations, weights=np.full(50, 1152))
    assert error(response(thinned), response(wanted)) < 1e-6


def test_arrays_serve_for_points_wavelets_traveltimes_models_and_direct_waves(kernel):
    def solve(**keywords):
        return redatum.marchenko(kernel, **{"points": POINTS, **FOCUSING} | keywords)

    wanted = solve()
    phase = (np.pi * 15 * 0.008 * np.arange(-20, 21)) ** 2
    times = np.linalg.norm(np.array(POINTS)[:, None] - kernel.receivers, axis=-1) / 2000
    axes = {"z": np.arange(0, 400, 20), "y": np.arange(-160, 161, 20), "x": np.arange(-160, 161, 20)}
    model = xr.DataArray(np.full([len(axis) for axis in axes.values()], 2000), axes)
    cases = [
        ({"points": pd.DataFrame(POINTS, columns=list("xyz"))[["z", "x", "y"]]}, 1e-6),
        ({"wavelet": (1 - 2 * phase) * np.exp(-phase)}, 1e-3),
        ({"velocity": None, "traveltimes": times}, 1e-5),
        (
            {"velocity": None, "velocity_model": model.values.T, "model_spacing": 20, "model_origin": (-160, -160, 0)},
            0.02,
        ),
        ({"velocity": None, "velocity_model": model}, 0.02),
        ({"wavelet": None, "direct": wanted.direct.values}, 1e-6),
        ({"wavelet": None, "direct": wanted.direct.transpose("time", "station", "point")}, 1e-6),
    ]
    for keywords, limit in cases:
        assert error(solve(**keywords).g_minus, wanted.g_minus) < limit, list(keywords)


def test_mdd_takes_greens_from_memory_a_store_or_arrays(kernel, greens):
    stored = redatum.marchenko(kernel, grid=GRID, out="greens", **FOCUSING)
    wanted = redatum.mdd("greens", iterations=4).reflectivity
    assert wanted.dims == ("virtual_source", "point", "time") and wanted.units == "1/(m2 s)"
    assert redatum.mdd(stored, iterations=4).kernel_reused
    assert error(redatum.mdd(greens, iterations=4).reflectivity, wanted) < 1e-4
    assert error(redatum.mdd(greens, iterations=4, out="local").reflectivity, wanted) < 1e-4
    # What was changed after it was opened counts, and not the store.
    stored["g_minus"] = 2 * stored.g_minus
    assert error(redatum.mdd(stored, iterations=4).reflectivity, 2 * wanted) < 1e-4
    assert redatum.mdd(redatum.open("greens").sel(x=slice(0, None)), iterations=1).sizes["point"] == 4
    with pytest.raises(ValueError, match="made with"):
        redatum.mdd(stored, iterations=4, out="local")
    with pytest.raises(ValueError, match="from zero"):
        redatum.mdd(greens.isel(time=slice(5, None)))


def test_a_result_in_memory_is_exported_and_drawn(greens):
    assert redatum.export(greens.sel(y=24), out="g.npy", field="g_plus")["gathers"] == 3
    assert np.array_equal(np.load("g.npy"), greens.g_plus.sel(y=24))
    redatum.plot(greens, out="g.png", field=["g0_minus", "g_minus"])
    assert Path("g.png").read_bytes().startswith(b"\x89PNG")


def test_kernels_in_stores_are_compressed_described_and_imaged(survey, kernel):
    half = redatum.compress(redatum.open(survey.store), precision="f16", out="half")
    assert "not loaded" in repr(half) and redatum.info(half)["complete"]
    images = [redatum.image(one, grid="0:24:24,0,160:180:10", **FOCUSING).image for one in (half, kernel)]
    assert error(*images) < 0.01 and images[0].sel(x=24, y=0, depth=170).shape == ()
    survey.prepare(scale=2, out="half", overwrite=True)
    with pytest.raises(ValueError, match="replaced"):
        half.convolution()


def with_nan(traces):
    traces = traces.copy()
    traces[3, 4, 5] = np.nan
    return traces


def test_bad_input_raises_its_usual_type_and_names_its_keyword(survey, kernel):
    def solve(**keywords):
        return lambda: redatum.marchenko(kernel, **{"points": POINTS, **FOCUSING} | keywords)

    cases = [
        (lambda: survey.prepare(with_nan(survey.traces)), ValueError, "`input`.*source 3, receiver 4"),
        (lambda: survey.prepare(survey.traces[:50]), ValueError, "50"),
        (lambda: survey.prepare(survey.traces[0, 0]), ValueError, "`input`"),
        (lambda: survey.prepare(survey.traces[:, :, :0]), ValueError, "no values"),
        (lambda: survey.prepare(survey.traces > 0), TypeError, "bool"),
        (lambda: survey.prepare(np.ma.masked_less(survey.traces, 0)), ValueError, "masked"),
        (lambda: survey.prepare(memory="1MB"), MemoryError, "`memory`"),
        (lambda: survey.prepare("absent.sgy"), FileNotFoundError, "absent.sgy"),
        (lambda: survey.prepare(out="/proc/kernel"), OSError, "/proc"),
        (lambda: redatum.export(kernel, out="k.npy"), ValueError, "`out`"),
        (solve(velocity=-1), ValueError, "velocity"),
        (solve(velocity=True), TypeError, "`velocity`"),
        (solve(velocty=1), TypeError, "velocty"),
        (solve(true_amplitude="no"), TypeError, "True or False"),
        (solve(solver="best"), ValueError, "gmres"),
        (solve(iterations=2.5), ValueError, "`iterations`"),
        (solve(points=[[0, 0, np.nan]]), ValueError, "finite|NaN"),
        (solve(points=np.zeros((4, 5))), ValueError, "`points`.*shape"),
        (solve(points=[[0, 0, 270], [0]]), ValueError, "`points`"),
        (solve(grid=GRID), ValueError, "`grid`"),
        (solve(threads=0), ValueError, "`threads`"),
        (solve(solver="neumann", scale=50, iterations=30), ArithmeticError, "diverge"),
        (solve(scheduler=redatum.Cluster("127.0.0.1:1", token="none")), ConnectionError, "127.0.0.1:1"),
    ]
    for call, kind, words in cases:
        with pytest.raises(kind, match=words) as raised:
            call()
        assert "<memory" not in str(raised.value) and " --" not in str(raised.value)
