"""`redatum.pylops` beside PyLops, with the same arguments."""

import inspect
import itertools

import numpy as np
import pylops
import pylops.waveeqprocessing as peer
import pytest
from conftest import error

import redatum.pylops as ours

RANDOM = np.random.default_rng(3)
WAVELET = np.hanning(11) * np.cos(np.arange(-5, 6))

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def noise(*shape):
    return RANDOM.standard_normal(shape)


def assert_same(call, limit=2e-5):
    found, wanted = call(ours), call(peer)
    assert type(found) is type(wanted)
    for one, other in zip(found, wanted, strict=True) if isinstance(wanted, tuple) else [(found, wanted)]:
        assert error(one, other) < limit and one.dtype == other.dtype


@pytest.mark.parametrize(
    "name", ["MDC", "MDD", "Marchenko", "Marchenko.apply_onepoint", "Marchenko.apply_multiplepoints"]
)
def test_the_arguments_and_defaults_are_the_same(name):
    def arguments(module):
        function = module
        for part in name.split("."):
            function = getattr(function, part)
        return [(one.name, one.kind, one.default) for one in inspect.signature(function).parameters.values()]

    assert arguments(ours) == arguments(peer)


@pytest.mark.parametrize(
    ("nt", "twosided", "frequencies"), [(21, True, 8), (21, False, 11), (20, False, 11), (20, False, 2)]
)
def test_mdc(nt, twosided, frequencies):
    spectra = noise(frequencies, 4, 3) + 1j * noise(frequencies, 4, 3)
    for conj, prescaled, dtype in itertools.product([False, True], [False, True], [np.complex64, complex]):
        found, wanted = (
            module.MDC(spectra.astype(dtype), nt, 2, 0.1, 3.0, twosided, conj=conj, prescaled=prescaled)
            for module in (ours, peer)
        )
        assert isinstance(found, pylops.LinearOperator) and found.dtype == wanted.dtype
        x, y = noise(nt, 3, 2), noise(nt * 4 * 2)
        assert error(found @ x, wanted @ x) < 1e-5 and error(found.H @ y, wanted.H @ y) < 1e-5
        assert (
            error(pylops.VStack([found, 2 * wanted]) @ x.ravel(), pylops.VStack([wanted, 2 * found]) @ x.ravel()) < 1e-5
        )


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"nfmax": 10, "wav": WAVELET, "adjoint": True, "psf": True, "damp": 0.01},
        {"causality_precond": True, "psf": True},
        {"causality_precond": True, "smooth_precond": 4, "wav": WAVELET[1:], "adjoint": True},
        {"twosided": False, "causality_precond": True, "adjoint": True, "psf": True},
        {"add_negative": False, "causality_precond": True, "smooth_precond": 3, "adjoint": True, "psf": True},
        {"iter_lim": None, "atol": 1e-2, "btol": 0.3},
        {"x0": noise(49 * 4 * 2), "damp": 0.1, "causality_precond": True},
    ],
    ids=lambda options: ",".join(options),
)
def test_mdd(options):
    kernel, data = noise(6, 4, 25), noise(6, 2, 25)
    assert_same(lambda module: module.MDD(kernel, data, dr=10.0, **{"iter_lim": 4} | options))
    if "x0" not in options:
        assert_same(lambda module: module.MDD(kernel, data[:, 0], dr=10.0, **{"iter_lim": 4} | options))


def test_mdd_of_an_even_one_sided_record():
    kernel, data = noise(6, 4, 24), noise(6, 24)
    assert_same(lambda module: module.MDD(kernel, data, twosided=False, iter_lim=3))


@pytest.mark.parametrize(
    ("made", "applied"),
    [
        ({}, {}),
        ({"nfmax": 40, "toff": 0.02, "nsmooth": 4}, {"rtm": True, "greens": True}),
        ({"nsmooth": 0, "prescaled": True}, {"greens": True, "damp": 0.3}),
        ({"nsmooth": 25, "toff": -0.03}, {"rtm": True}),
        ({"wav": WAVELET, "nfmax": 500}, {"G0": None, "nfft": 255, "greens": True}),
        ({}, {"iter_lim": None, "btol": 1e-2}),
        ({}, {"x0": noise(2 * 119 * 5 * 3)}),
    ],
    ids=lambda options: ",".join(options),
)
def test_marchenko(made, applied):
    response, times, waves = 0.3 * noise(5, 5, 60), RANDOM.uniform(0.06, 0.18, (5, 3)), noise(5, 3, 60)
    applied = {"G0": waves, "iter_lim": 4} | applied
    assert_same(lambda module: module.Marchenko(response, dr=10.0, **made).apply_multiplepoints(times, **applied))
    if "x0" not in applied:
        applied["G0"] = None if applied["G0"] is None else waves[:, 0]
        assert_same(lambda module: module.Marchenko(response, dr=10.0, **made).apply_onepoint(times[:, 0], **applied))


def test_marchenko_of_spectra():
    spectra = np.fft.rfft(np.pad(0.3 * noise(5, 5, 60), [(0, 0), (0, 0), (59, 0)]), norm="ortho")[..., :40]
    times, waves = RANDOM.uniform(0.06, 0.18, 5), noise(5, 60)
    assert_same(
        lambda module: module.Marchenko(spectra, nt=60, dr=10.0).apply_onepoint(times, waves, greens=True, iter_lim=4)
    )


def test_the_log_and_the_dot_test_are_printed(capsys):
    ours.MDD(noise(6, 4, 25), noise(6, 25), dottest=True, iter_lim=3, show=True)
    printed = capsys.readouterr().out
    assert "Dot test passed" in printed and len(printed.splitlines()) == 5


def test_what_cannot_be_honoured_is_refused():
    response, times = noise(5, 5, 60), np.full(5, 0.1)
    marchenko = ours.Marchenko(response, wav=WAVELET)
    cases = [
        (lambda: ours.MDC(noise(5, 4, 3), 20, 1), ValueError, "odd"),
        (lambda: ours.MDC(noise(15, 4, 3), 21, 1), ValueError, "11 frequencies"),
        (lambda: ours.MDC(noise(5, 4, 3), 21, 1, fftengine="cufft"), ValueError, "fftengine"),
        (lambda: ours.MDC(noise(5, 4, 3), 21, 1, planner_effort="FFTW_MEASURE"), ValueError, "planner_effort"),
        (lambda: ours.MDC(np.full((5, 4, 3), np.nan), 21, 1), ValueError, "`G`"),
        (lambda: ours.MDD(noise(6, 4, 25), noise(5, 25)), ValueError, "shape"),
        (lambda: ours.Marchenko(response + 0j), ValueError, "`nt`"),
        (lambda: ours.Marchenko(response, nt=50), ValueError, "`nt`"),
        (lambda: ours.Marchenko(response, dtype=complex), ValueError, "`dtype`"),
        (lambda: marchenko.apply_onepoint(times, iter_lim=1), ValueError, "`nfft`"),
        (lambda: marchenko.apply_onepoint(times[:4], nfft=128, iter_lim=1), ValueError, "`trav`"),
        (lambda: marchenko.apply_onepoint(times, noise(60, 5), iter_lim=1), ValueError, "`G0`"),
        (lambda: marchenko.apply_onepoint(times, nfft=128, niter=3), TypeError, "niter"),
    ]
    for call, kind, words in cases:
        with pytest.raises(kind, match=words):
            call()
