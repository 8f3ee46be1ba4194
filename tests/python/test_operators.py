"""The algebra, against NumPy."""

import numpy as np
import pylops
import pytest
from conftest import error
from scipy.sparse.linalg import gmres, lsqr

import redatum
from redatum import operators
from redatum.operators import Space

RANDOM = np.random.default_rng(2)
TIME = Space.time(6, 20)


def noise(*shape):
    return RANDOM.standard_normal(shape)


def test_the_convolution_is_the_integral_over_receivers_and_time(survey, kernel):
    field = noise(2, 99, kernel.fft_length)
    spectra = (
        np.fft.rfft(survey.traces, kernel.fft_length)[..., : kernel.frequencies] * kernel.weights[:, None] * kernel.dt
    )
    for operator, values in [(kernel.convolution(), spectra), (kernel.correlation(), spectra.conj())]:
        products = np.einsum("srf,crf->csf", values, np.fft.rfft(field)[..., : kernel.frequencies])
        assert error(operator @ field, np.fft.irfft(products, kernel.fft_length)) < 1e-5
        assert error(operator @ field[1], np.fft.irfft(products[1], kernel.fft_length)) < 1e-5


def test_each_part_does_what_numpy_does():
    x, weights, lags = noise(6, 6, 20), noise(6, 1), np.fft.fftfreq(20, 1 / 20)
    shift = np.exp(-2j * np.pi * np.arange(11) * 3 / 20)
    spectra = np.fft.rfft(x, norm="ortho") * np.r_[1, np.full(9, np.sqrt(2)), 1]
    cases = [
        (2 * operators.identity(TIME) - operators.diagonal(TIME, weights), (2 - weights) * x),
        (-operators.zero(TIME, TIME) + operators.identity(TIME) * np.float32(3), 3 * x),
        (operators.filter(TIME, shift), np.roll(x, 3, -1)),
        (operators.filter(TIME, shift).H, np.roll(x, -3, -1)),
        (operators.time_reversal(TIME), np.roll(x[..., ::-1], 1, -1)),
        (operators.window(np.arange(6), 20), x * (abs(lags) < np.arange(6)[:, None])),
        (operators.window_between(TIME, 0.5, -1.2, np.full(6, 2.2)), x * ((lags >= -2) & (lags <= 4))),
        (
            operators.restrict_samples(Space.time(2, 20), range(5)) @ operators.restrict_traces(TIME, [4, 1]),
            x[:, [4, 1], :5],
        ),
        (operators.swap_columns_and_traces(TIME), x.swapaxes(0, 1)),
        (operators.fft(TIME), spectra),
        (
            operators.spatial_fft(Space.frequency(6, 11)) @ operators.fft(TIME),
            np.fft.fft(spectra, axis=1, norm="ortho"),
        ),
        (operators.radon(20, 0.5, [np.arange(6) * 0.5]), sum(np.roll(x[:, [curve]], curve, -1) for curve in range(6))),
    ]
    for operator, wanted in cases:
        assert error(operator @ x, wanted) < 1e-5 and operator.dot_test() < 1e-5, operator


def test_blocks_take_lists_and_every_solver_inverts_them():
    weights = operators.diagonal(TIME, 1 + 0.1 * noise(6, 20))
    operator = operators.blocks([[weights, 0.2 * operators.time_reversal(TIME)], [None, weights]])
    wanted = [noise(6, 20), noise(6, 20)]
    for solver in ["lsqr", "cgls", "gmres", "neumann"]:
        solution = operator.solve(operator @ wanted, solver=solver, tolerance=1e-5)
        assert error(solution.x, wanted) < 1e-4 and solution.stops == ["converged"]
    assert error(operator.solve(operator @ wanted, guess=wanted, iterations=1).x, wanted) < 1e-5
    sparse = operators.identity(TIME).solve(wanted[0], solver="fista", threshold=0.5, iterations=20).x
    assert np.array_equal(sparse != 0, abs(wanted[0]) > 0.5 * abs(wanted[0]).max())
    with pytest.warns(redatum.RedatumWarning, match="above its tolerance"):
        operator.solve(wanted, iterations=1, tolerance=1e-5)


def test_the_solvers_of_scipy_and_pylops_take_any_operator():
    weights = operators.diagonal(TIME, 1 + 0.1 * noise(3, 6, 20))
    wanted = noise(3, 6, 20)
    for operator in [weights, operators.blocks([[operators.fft(TIME) @ weights], [operators.time_reversal(TIME)]])]:
        flat = operator.to_scipy()
        data = flat @ wanted.ravel()
        assert error(lsqr(flat, data, iter_lim=20)[0], wanted.ravel()) < 1e-4
        assert error(pylops.optimization.basic.cgls(flat, data, niter=20, tol=1e-10)[0], wanted.ravel()) < 1e-4
        assert error(pylops.optimization.basic.lsqr(flat, data, niter=20)[0], wanted.ravel()) < 1e-4
        assert error(pylops.aslinearoperator(flat).H @ data, flat.T @ data) < 1e-6
    assert error(gmres(weights.to_scipy(), (weights @ wanted).ravel())[0], wanted.ravel()) < 1e-4
    reverse = operators.time_reversal(TIME).to_scipy()
    vectors = noise(120, 4) + 1j * noise(120, 4)
    assert error(reverse @ (reverse @ vectors), vectors) < 1e-6


def test_slips_are_named_at_once(survey, kernel):
    identity = operators.identity(TIME)
    finer = survey.prepare(dt=0.004, fmax=80)
    cases = [
        (lambda: identity + kernel.convolution(), ValueError, "6 traces"),
        (lambda: finer.convolution() @ kernel.convolution(), ValueError, "dt"),
        (lambda: identity @ noise(20, 6), ValueError, r"\(20, 6\)"),
        (lambda: identity @ noise(120), ValueError, "shape"),
        (lambda: identity @ np.full((6, 20), np.nan), ValueError, "NaN"),
        (lambda: identity @ np.full((6, 20), 1e300), ValueError, "infinite"),
        (lambda: identity @ (1j * noise(6, 20)), TypeError, "complex"),
        (lambda: identity * identity, TypeError, "@"),
        (lambda: np.nan * identity, ValueError, "finite|NaN"),
        (lambda: identity.solve(noise(6, 20), solver="best"), ValueError, "fista"),
        (lambda: identity.solve(noise(6, 20), iterations=-1), ValueError, "`iterations`"),
        (lambda: operators.restrict_traces(TIME, [6]), ValueError, "6"),
        (lambda: operators.window([-1], 20), ValueError, "whole numbers"),
        (lambda: operators.identity((6, 20)), TypeError, "Space"),
        (lambda: operators.blocks([[identity, None]]), ValueError, "column"),
        (lambda: operators.zero(TIME, Space.time(2**24, 2**20)) @ noise(6, 20), MemoryError, "TB"),
    ]
    for call, kind, words in cases:
        with pytest.raises(kind, match=words):
            call()


def test_a_repr_says_what_it_is(kernel):
    operator = operators.identity(Space.time(99, 140)) - 0.5 * (kernel.convolution() @ kernel.correlation()).H
    assert repr(operator) == (
        "<redatum Operator identity - 0.5 * (convolution @ correlation).H: from Space.time(99, 140) to "
        "Space.time(99, 140), in this process>"
    )
    assert "99 sources by 99 receivers, 70 samples of 0.008 s" in repr(kernel)
