"""The marine commands take and give kernels in memory."""

import numpy as np
import pytest
from conftest import error

import redatum

LINE = {"nx": 81, "ny": 1, "spacing": 15, "nt": 110, "dt": 0.008, "fmax": 50}
EARTH = {"velocity": 2000, "depths": [150, 270, 520], "densities": [1.0, 2.0, 1.1, 1.9], "dip": 3}
FOCUSING = {"grid": [0, 400], "velocity": 2000, "wavelet": "ricker:15", "window_taper": 2, "edge_taper": 200}


def synth(survey=None, free_surface=True, **keywords):
    return redatum.synth(EARTH | {"free_surface": free_surface, "survey": LINE | (survey or {})}, **keywords)


def g_minus(kernel, **keywords):
    return redatum.marchenko(kernel, **FOCUSING, **keywords).g_minus[0, 30:51, :70]


def test_srme_gives_a_kernel_that_marchenko_takes():
    marine, wanted = synth(), g_minus(synth(free_surface=False))
    response = redatum.srme(marine, wavelet="none")
    assert response.path is None and response.report["best_scale"] == pytest.approx(1, abs=0.1)
    assert error(g_minus(response), wanted) < 0.05 < 0.5 < error(g_minus(marine), wanted)
    stored = redatum.srme(marine, wavelet="none", out="response")
    assert stored.path and error(g_minus(stored), g_minus(response)) < 1e-4
    with pytest.raises(ValueError, match="needs a store"):
        redatum.srme(marine, wavelet="none", precision="f16")


def test_gaps_in_an_array_are_filled():
    whole = synth(free_surface=False, out="whole")
    redatum.export(whole, out="traces.npy")
    stations = np.array(whole.receivers)
    keywords = {"dt": 0.008, "fmax": 50, "receivers": stations, "onto": stations, "moveout_velocity": 2000}
    filled = redatum.prepare(np.load("traces.npy")[::2], sources=stations[::2], **keywords)
    assert filled.report["onto"]["moved"] > 0.2
    assert error(g_minus(filled), g_minus(whole)) < 0.1


def test_two_sensors_give_two_kernels_for_rayleigh_marchenko():
    depths = {"source_depth": 8, "receiver_depth": 100}
    pressure, velocity = (synth(depths, component=name, out=name) for name in ("pressure", "vertical-velocity"))
    down, up = redatum.separate(pressure, velocity, down="down", up="up")
    exact_down, exact_up = (synth(depths, component=name) for name in ("down", "up"))
    found, wanted = g_minus(up, down=down), g_minus(exact_up, down=exact_down)
    assert error(found * float((found * wanted).sum() / (found * found).sum()), wanted) < 0.1
