"""Primaries, plane waves, double focusing, angles and smaller kernels, on results that stay in memory."""

import numpy as np
import pytest
from conftest import error

import redatum

LINE = {"nx": 101, "ny": 1, "spacing": 20, "nt": 150, "dt": 0.008, "fmax": 55}
EARTH = {"velocity": 2400, "depths": [120, 300, 640], "densities": [1.0, 2.6, 1.0, 1.6], "survey": LINE}
FOCUSING = {"velocity": 2400, "wavelet": "ricker:20", "tune": True}
DEEPEST = 0.6 / 2.6


@pytest.fixture(scope="module")
def line():
    return redatum.synth(EARTH)


@pytest.fixture(scope="module")
def level(line):
    return redatum.marchenko(line, grid="-500:500:20,440", save="g_minus,g_plus,g0_minus,direct,f_plus", **FOCUSING)


def test_primaries_lose_the_first_multiple_and_keep_the_last_reflection(line):
    found = redatum.primaries(line, wavelet="ricker:20", sources_at=[[0, 0]], save=["data", "primaries"])
    data, primaries = (found[name][0].sel(station_x=0) for name in ("data", "primaries"))
    multiple, reflection = (slice(2 * depth / 2400 - 0.03, 2 * depth / 2400 + 0.03) for depth in (480, 300))
    assert abs(primaries.sel(time=multiple)).max() < 0.05 * abs(data.sel(time=multiple)).max()
    assert error(primaries.sel(time=reflection), data.sel(time=reflection)) < 0.02


def test_plane_waves_image_the_reflector_and_not_the_multiple(line):
    image = redatum.image(line, grid="-600:600:20,480:640:160", plane_waves=[0, 0.00005], **FOCUSING).image
    ghost, reflector = image[image.sizes["position"] // 2].values
    assert reflector == pytest.approx(DEEPEST, rel=0.1) and abs(ghost) < 0.2 * DEEPEST


@pytest.mark.parametrize("way", [{"tune": True}, {"double_focusing": True}], ids=["mdd", "double_focusing"])
def test_every_lit_angle_has_the_coefficient(level, way):
    local = redatum.mdd(level, sources_at=[[0, 440]], **way)
    found = redatum.angles(local, velocity=2400).angle_gather[0].sel(depth=640).dropna("angle")
    assert found.size > 10 and np.allclose(found, DEEPEST, rtol=0.1)


def test_a_smaller_kernel_and_a_smaller_result_stay_within_their_errors(line, level):
    small = redatum.synth(EARTH, out="small", precision="f16", compress=0.005, through="ricker:20", slowest=2400)
    assert small.report["error"] <= 0.005 and small.report["bytes"] < small.report["dense_bytes"]
    found = redatum.marchenko(small, grid=[0, 440], save_error=0.005, out="greens", **FOCUSING)
    assert 0 < found.attrs["rounding_error"] <= 0.005
    assert error(found.g_minus[0], level.g_minus.sel(x=0, z=440).squeeze()) < 0.03
