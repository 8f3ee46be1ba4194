"""Deconvolution beside PyLops and NumPy, and an image against its model."""

import numpy as np
import pylops
import pytest
import shots
from shots import error, open_store

DT, AREA, NT = 0.004, 600.0, 32
LENGTH = 2 * NT - 1
POINTS = np.array([[20.0 * x, 30.0 * y, 150.0] for x in range(3) for y in range(2)])
MDD = ["mdd", "--fmax", 125, "--fft-length", LENGTH, "--out", "local", "--overwrite"]
ARRAYS = ["--down", "down.npy", "--up", "up.npy", "--dt", DT, "--points", "points.npy", "--stations", "stations.npy"]


@pytest.fixture
def fields(survey):
    down, up = np.random.default_rng(2).standard_normal((2, len(POINTS), len(survey.stations), NT)).astype("f4")
    for name, array in (("down", down), ("up", up), ("points", POINTS)):
        np.save(survey.folder / f"{name}.npy", array)
    return down, up


def solved(survey, *flags, field="reflectivity"):
    survey.ok(*MDD, *flags)
    return open_store(survey.folder / "local")[field].values


def test_it_agrees_with_pylops(survey, fields):
    down, up = (np.pad(field.astype("f8"), ((0, 0), (0, 0), (0, LENGTH - NT))) for field in fields)
    # PyLops wants the stations first, and its kernel is larger by the root of the FFT length.
    options = {"dt": DT, "dr": AREA, "twosided": False, "iter_lim": 6, "atol": 0, "btol": 0}
    theirs = pylops.waveeqprocessing.MDD(down.swapaxes(0, 1), up[4], **options)
    assert error(solved(survey, *ARRAYS, "--iterations", 6)[4], theirs[:, :NT] * LENGTH**0.5) < 1e-4


def test_the_variants_follow_their_formulas(survey, fields):
    down, up = (np.fft.rfft(field, LENGTH).transpose(2, 1, 0) for field in fields)
    kernel = down * DT * AREA
    adjoint = kernel.conj().swapaxes(1, 2)

    def traces(spectra):
        return np.fft.irfft(spectra.transpose(2, 1, 0), LENGTH)

    assert error(solved(survey, *ARRAYS, "--adjoint"), traces(adjoint @ up)[..., :NT]) < 1e-5
    spread = solved(survey, *ARRAYS, "--adjoint", "--psf", field="psf")
    assert error(spread, np.fft.fftshift(traces(adjoint @ kernel), axes=-1)) < 1e-5
    # Direct and iterative solves of one damped problem.
    direct = solved(survey, *ARRAYS, "--per-frequency", "--damping", 0.3)
    assert error(solved(survey, *ARRAYS, "--iterations", 40, "--damping", 0.3), direct) < 1e-4
    least_squares = traces(np.linalg.solve(adjoint @ kernel, adjoint @ up))[..., :NT]
    assert error(solved(survey, *ARRAYS, "--per-frequency", "--damping", 0.001), least_squares) < 1e-4
    distance = np.linalg.norm(survey.stations[:, :2] - [20, 15], axis=1)
    taper = np.sin(np.pi / 2 * np.clip((50 - distance) / 40, 0, 1)) ** 2
    tapered = traces(adjoint @ (taper[:, None] * up))[..., :NT]
    assert error(solved(survey, *ARRAYS, "--adjoint", "--source-taper", 50), tapered) < 1e-5


@pytest.mark.parametrize("points_are_sources", [True, False])
def test_segy_fields_give_what_arrays_do(survey, fields, points_are_sources):
    positions, count = np.concatenate([POINTS, survey.stations]), len(POINTS)
    pairs = [(point, count + station) for point in range(count) for station in range(len(survey.stations))]
    for name, field in zip(("down", "up"), fields, strict=True):
        traces = np.zeros((len(positions), len(positions), NT))
        traces[:count, count:], traces[count:, :count] = field, field.swapaxes(0, 1)
        shots.write(
            survey.folder / f"{name}.sgy", traces, positions, [p if points_are_sources else p[::-1] for p in pairs]
        )
    found = solved(survey, "--down", "down.sgy", "--up", "up.sgy", "--iterations", 4)
    assert error(found, solved(survey, *ARRAYS, "--iterations", 4)) < 1e-5


@pytest.mark.parametrize(("condition", "plan"), [("correlation", "0,0"), ("mdd", "-60:60:60,-60:60:60")])
def test_an_image_has_the_reflector_and_not_the_multiple(survey, condition, plan):
    # The first multiple of the upper layer arrives as if from 320 m.
    model = "velocity = 2000.0\ndepths = [80.0, 200.0, 420.0]\ndensities = [1.0, 3.0, 1.0, 2.0]\n"
    grid = "survey = { nx = 25, ny = 25, spacing = 30.0, nt = 90, dt = 0.008, fmax = 50.0 }"
    (survey.folder / "model.toml").write_text(model + grid)
    survey.ok("synth", "model.toml", "--out", "kernel")
    words = ["image", "kernel", "--velocity", 2000, "--wavelet", "ricker:18", "--grid", f"{plan},320:420:100"]
    words += ["--condition", condition, "--window-offset", 0.04, "--window-taper", 2, "--edge-taper", 150]

    def image(*flags):
        survey.ok(*words, "--iterations", 5, "--out", "image", "--overwrite", *flags)
        values = open_store(survey.folder / "image")["image"].transpose(..., "depth").values
        return values[len(values) // 2]

    (ghost, reflector), (single_ghost, single_reflector) = image(), image("--single-scattering")
    assert reflector > 0 and abs(ghost / reflector) < abs(single_ghost / single_reflector) / 3
    if condition == "correlation":
        # The overburden's transmission is undone. What the aperture loses of the coefficient of 1/3 is not.
        (survey.folder / "model.toml").write_text(model.replace("3.0", "1.0") + grid)
        survey.ok("synth", "model.toml", "--out", "kernel", "--overwrite")
        assert 0.25 < image()[1] < 1 / 3 and reflector == pytest.approx(image()[1], rel=0.03)
