"""What the three share: a kernel with no geometry, the checks of PyLops' arguments, and LSQR by SciPy's keywords."""

import inspect
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse.linalg import lsqr

from _redatum import native
from redatum._arrays import lend
from redatum._cluster import LOCAL
from redatum._watcher import Watcher
from redatum.operators import Operator

FFT_ENGINES = ("numpy", "scipy", "fftw", "mkl_fft")
MOST_ITERATIONS = 10_000
# A dot test in single precision passes below this.
MISMATCH = 1e-4


def check_fft(engine: str, options: Mapping[str, Any] | None) -> int | None:
    """The threads that SciPy's option `workers` asks for. No other option of an FFT can be honoured."""
    if engine not in FFT_ENGINES:
        raise ValueError(f"`fftengine` is {engine!r}; it must be one of {', '.join(FFT_ENGINES)}")
    others = dict(options or {})
    workers = others.pop("workers", None)
    if others:
        raise ValueError(f"redatum has its own FFT, and cannot honour {', '.join(others)}; leave that out")
    return None if workers is None or workers < 0 else int(workers)


def kernel_of(name: str, values: NDArray[Any], length: int, frequencies: int, factor: float) -> native.Kernel:
    """`factor` times `values[source, receiver, sample]` if they are spectra, or else times their DFT."""
    if not 1 <= frequencies <= length // 2 + 1:
        raise ValueError(f"{length} samples have 1 to {length // 2 + 1} frequencies, not the {frequencies} of `{name}`")
    lent = lend(name, values)
    with Watcher() as watcher:
        return LOCAL.native.bare_kernel(lent.path, length, frequencies, factor, watcher)


def product(kernel: native.Kernel, is_correlation: bool = False) -> Operator:
    return Operator(kernel.product(is_correlation, False), "correlation" if is_correlation else "convolution", LOCAL)


def ensure_adjoint(operator: Operator) -> None:
    mismatch = operator.dot_test()
    if mismatch > MISMATCH:
        raise AssertionError(f"Dot test failed, with a relative mismatch of {mismatch:.1e}")
    print(f"Dot test passed, with a relative mismatch of {mismatch:.1e}")


def solve(
    operator: Operator,
    data: list[NDArray[Any]],
    guess: list[NDArray[Any]] | None,
    options: Mapping[str, Any],
    threads: int | None = None,
) -> list[NDArray[Any]]:
    """What `scipy.sparse.linalg.lsqr` gives with these options, for one system of all columns [column, trace, sample].

    A count of iterations runs in Rust. SciPy's own stops, and its damping towards a guess, run in SciPy.
    """
    known = list(inspect.signature(lsqr).parameters)[2:]
    if unknown := [name for name in options if name not in known]:
        raise TypeError(f"lsqr takes no {unknown[0]!r}; it takes {', '.join(known)}")
    iterations = options.get("iter_lim")
    is_counted = iterations is not None and 1 <= iterations <= MOST_ITERATIONS
    if is_counted and guess is None and set(options) <= {"iter_lim", "damp", "show"}:
        solution = operator.solve(
            data if len(data) > 1 else data[0],
            iterations=iterations,
            damping=abs(options.get("damp", 0.0)),
            coupled=True,
            threads=threads,
        )
        if options.get("show"):
            rows = (f"{step:9}  {residual:17.3e}" for step, residual in enumerate(solution.residuals[0], 1))
            print("Iteration  Relative residual", *rows, sep="\n")
        return solution.x if isinstance(solution.x, list) else [solution.x]

    def flat(fields: list[NDArray[Any]]) -> NDArray[Any]:
        return np.concatenate([field.ravel() for field in fields], dtype=float)

    columns = len(data[0])
    x = lsqr(operator.to_scipy(columns), flat(data), **options, x0=guess and flat(guess))[0]
    parts = zip(np.split(x, len(operator.domain)), operator.domain, strict=True)
    return [part.reshape(columns, space.traces, space.samples) for part, space in parts]
