"""In a notebook: threads, Ctrl-C, progress, warnings and memory."""

import logging
import multiprocessing
import os
import signal
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from conftest import FOCUSING, GRID, MODEL, error

import redatum

MANY_POINTS = [(-40, 40, 2), (-40, 40, 8), 270]


def once_begun(action):
    """Starts a thread that acts when the first point is stored. It can run only if the interpreter's lock is free."""

    def wait():
        for _ in range(60_000):
            if Path("greens/done/c/0").exists():
                return action()
            threading.Event().wait(0.001)

    thread = threading.Thread(target=wait)
    thread.start()
    return thread


def test_ctrl_c_stops_a_solve_and_the_same_call_resumes_it(kernel):
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    thread = once_begun(lambda: os.kill(os.getpid(), signal.SIGINT))
    try:
        with pytest.raises(KeyboardInterrupt):
            redatum.marchenko(kernel, grid=MANY_POINTS, out="greens", save="g_minus", **FOCUSING)
    finally:
        thread.join()
        signal.signal(signal.SIGINT, handler)
    with pytest.raises(ValueError, match="unfinished"):
        redatum.open("greens")
    resumed = redatum.marchenko(kernel, grid=MANY_POINTS, out="greens", save="g_minus", **FOCUSING)
    assert 0 < resumed.points_resumed < 41 * 11


def test_threads_share_a_kernel_and_get_their_own_answers(kernel, greens):
    field = np.random.default_rng(0).standard_normal((99, kernel.fft_length))
    product = kernel.convolution() @ field

    def work(scale):
        found = redatum.marchenko(kernel, grid=GRID, scale=scale, threads=1 + (scale == 1), **FOCUSING)
        assert error(kernel.convolution() @ (scale * field), scale * product) < 1e-6
        assert error(found.g0_minus, scale * greens.g0_minus) < 1e-5
        return "too weak" in found.warnings

    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(work, [1, 1e-6] * 4)) == [False, True] * 4


def test_a_warning_points_at_the_call_and_can_be_an_error(kernel):
    with pytest.warns(redatum.RedatumWarning) as heard:
        redatum.marchenko(kernel, grid=GRID, scale=1e-6, **FOCUSING)
    assert any("`scale` auto" in str(warning.message) for warning in heard)
    assert {warning.filename for warning in heard} == {__file__}
    with warnings.catch_warnings(action="error"), pytest.raises(redatum.RedatumWarning):
        redatum.marchenko(kernel, grid=GRID, scale=1e-6, **FOCUSING)


def test_progress_is_drawn_on_request_and_the_log_goes_to_logging(survey, kernel, capfd, caplog):
    with caplog.at_level(logging.INFO, "redatum"):
        survey.prepare(fmax=None)
    assert "no fmax was given" in caplog.text and capfd.readouterr() == ("", "")
    redatum.marchenko(kernel, grid=GRID, progress=True, **FOCUSING)
    assert "points: 100%" in capfd.readouterr().err


def test_a_kernel_frees_its_memory_with_its_last_operator():
    def resident():
        return int(Path("/proc/self/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE")

    kernel = redatum.synth(MODEL | {"survey": MODEL["survey"] | {"nx": 25, "ny": 25}})
    size, operator = kernel.nbytes, kernel.convolution()
    del kernel
    assert operator.dot_test() < 1e-5
    before = resident()
    del operator
    assert before - resident() > 0.9 * size > 100e6


def test_a_fork_is_refused_and_does_not_hang(survey):
    with multiprocessing.get_context("fork").Pool(1) as pool, pytest.raises(RuntimeError, match="spawn"):
        pool.apply_async(redatum.info, [survey.store]).get(60)
