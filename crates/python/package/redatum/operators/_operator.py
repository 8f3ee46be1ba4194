"""An operator with its algebra and its solves."""

import dataclasses
import operator as builtin
from collections.abc import Iterable, Sequence
from numbers import Real
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, TypeAlias, overload

import numpy as np
from numpy.typing import ArrayLike, NDArray

from _redatum import native
from redatum._arrays import numbers, reals
from redatum._cluster import LOCAL, Engine
from redatum._watcher import Watcher, warn

if TYPE_CHECKING:
    from scipy.sparse.linalg import LinearOperator

# One field, or one for each block.
Fields: TypeAlias = ArrayLike | Sequence[ArrayLike]
# The relative residual at which a solve stops if it is told no stop.
DEFAULT_TOLERANCE = 0.01
LONGEST_FORMULA = 200


def count(name: str, value: Any) -> int:
    """A whole number that Rust can take as a size."""
    number = builtin.index(value)
    if not 0 <= number < 2**63:
        raise ValueError(f"`{name}` is {number}; it must be a count, zero or above")
    return number


class Space(NamedTuple):
    """The shape [trace, sample] of one column of a field: real in time, or complex in frequency."""

    domain: str
    traces: int
    samples: int

    @classmethod
    def time(cls, traces: int, samples: int) -> "Space":
        """Real traces on a circular time axis."""
        return cls("time", count("traces", traces), count("samples", samples))

    @classmethod
    def frequency(cls, traces: int, frequencies: int) -> "Space":
        """Complex spectra, from zero frequency up."""
        return cls("frequency", count("traces", traces), count("frequencies", frequencies))

    def __repr__(self) -> str:
        return f"Space.{self.domain}({self.traces}, {self.samples})"


def as_values(name: str, value: ArrayLike, space: Space) -> NDArray[Any]:
    """In the type of number that a space has."""
    array = reals(name, value) if space.domain == "time" else numbers(name, value)
    # A number too large for single precision becomes infinite, which Rust then refuses.
    with np.errstate(over="ignore"):
        return np.require(array, np.float32 if space.domain == "time" else np.complex64, ["ALIGNED"])


@dataclasses.dataclass(frozen=True, repr=False)
class Solution:
    """The answer to A x = b.

    Attributes
    ----------
    x
        A field, or one for each block.
    residuals
        For each column, |b - A x| / |b| after each iteration.
    stops
        For each column, why it stopped: "converged", "iteration_limit", or "exhausted" by single precision.
    """

    x: Any
    residuals: list[NDArray[np.float32]]
    stops: list[str]

    @property
    def residual(self) -> float:
        """The largest last residual of any column."""
        return max((float(column[-1]) for column in self.residuals if column.size), default=0.0)

    def __repr__(self) -> str:
        iterations = max(map(len, self.residuals), default=0)
        return (
            f"<redatum Solution: {len(self.residuals)} column(s), with residuals up to {self.residual:.1e} after at "
            f"most {iterations} iterations>"
        )


class Operator:
    """A linear map between fields. Combine operators by `+`, `-`, `@`, a real factor, `.H` and `blocks`.

    It runs where its kernels are: on the cluster that they were opened with, or else in this process.
    """

    __module__ = "redatum.operators"
    # So NumPy leaves `2.0 * operator` to us.
    __array_ufunc__ = None

    def __init__(self, graph: native.Operator, formula: str, engine: Engine | None = None) -> None:
        self._graph = graph
        self._formula = formula if len(formula) <= LONGEST_FORMULA else "(...)"
        self._engine = engine

    @property
    def domain(self) -> tuple[Space, ...]:
        """The space of each field that it takes."""
        return tuple(Space(*space) for space in self._graph.domain())

    @property
    def range(self) -> tuple[Space, ...]:
        """The space of each field that it gives."""
        return tuple(Space(*space) for space in self._graph.range())

    @property
    def H(self) -> "Operator":
        """The adjoint."""
        return Operator(self._graph.adjoint(), f"{self._term()}.H", self._engine)

    def __add__(self, other: "Operator") -> "Operator":
        if not isinstance(other, Operator):
            return NotImplemented
        return Operator(self._graph.plus(other._graph), f"{self._formula} + {other._formula}", shared([self, other]))

    def __sub__(self, other: "Operator") -> "Operator":
        if not isinstance(other, Operator):
            return NotImplemented
        formula = f"{self._formula} - {other._term(sums_only=True)}"
        return Operator(self._graph.minus(other._graph), formula, shared([self, other]))

    def __mul__(self, factor: float) -> "Operator":
        if not isinstance(factor, Real):
            raise TypeError("`*` scales an operator by a real number; apply it, or chain it, with `@`")
        return Operator(self._graph.times(float(factor)), f"{factor:g} * {self._term(sums_only=True)}", self._engine)

    def __rmul__(self, factor: float) -> "Operator":
        return self * factor

    def __neg__(self) -> "Operator":
        return -1 * self

    @overload
    def __matmul__(self, other: "Operator") -> "Operator": ...
    @overload
    def __matmul__(self, other: Fields) -> Any: ...
    def __matmul__(self, other: "Operator | Fields") -> Any:
        if not isinstance(other, Operator):
            return self.apply(other)
        formula = f"{self._term(sums_only=True)} @ {other._term(sums_only=True)}"
        return Operator(self._graph.after(other._graph), formula, shared([self, other]))

    def apply(self, x: Fields, *, threads: int | None = None) -> Any:
        """A x, as `operator @ x` gives it. A block operator takes and gives a list of fields."""
        fields, has_columns = _fields("x", x, self.domain)
        return _answer(self._native().apply(self._graph, fields, Watcher(threads, progress=False)), has_columns)

    def dot_test(self, seed: int = 0) -> float:
        """The relative mismatch of <A x, y> and <x, A.H y> for random x and y. Above 1e-4 it shows a fault."""
        return self._native().dot_test(self._graph, count("seed", seed), Watcher(progress=False))

    def solve(
        self,
        data: Fields,
        *,
        solver: Literal["lsqr", "cgls", "gmres", "neumann", "fista"] = "lsqr",
        iterations: int | None = None,
        tolerance: float | None = None,
        damping: float = 0.0,
        threshold: float = 0.0,
        guess: Fields | None = None,
        coupled: bool = False,
        threads: int | None = None,
        progress: bool | None = None,
    ) -> Solution:
        """Solves A x = data. The whole solve runs in Rust, and warns if it ends above its tolerance.

        Parameters
        ----------
        solver
            "lsqr" and "cgls" fit in least squares, "gmres" and "neumann" need a square operator, and "fista" finds a
            sparse answer.
        iterations
            Alone: run exactly so many. With a tolerance: at most. By default at most 30.
        tolerance
            The relative residual at which a column stops. By default 0.01.
        damping
            For "lsqr" and "cgls": adds its square, times |x|^2, to the misfit.
        threshold
            For "fista": the weight of the L1 norm of x, as a share of max |A.H data|.
        guess
            Where to start, in place of zero.
        coupled
            Gives all columns one residual and one stop.
        """
        fields, has_columns = _fields("data", data, self.range)
        start = [] if guess is None else _fields("guess", guess, self.domain)[0]
        solving = {
            "solver": solver,
            "iterations": None if iterations is None else count("iterations", iterations),
            "tolerance": tolerance,
            "damping": float(damping),
            "threshold": float(threshold),
            "coupled": bool(coupled),
        }
        with Watcher(threads, progress) as watcher:
            x, reports = self._native().solve(self._graph, fields, start, solving, watcher)
        residuals = [np.array(column, np.float32) for column, _ in reports]
        solution = Solution(_answer(x, has_columns), residuals, [stop for _, stop in reports])
        target = DEFAULT_TOLERANCE if tolerance is None and iterations is None else tolerance
        if target and solution.residual > target:
            warn(f"the solve ended with a residual of {solution.residual:.2g}, above its tolerance of {target:g}")
        return solution

    def to_scipy(self, columns: int | None = None) -> "LinearOperator":
        """As a real LinearOperator on flat vectors, which the solvers of SciPy and of PyLops take.

        A vector holds [column, trace, sample] of one block after another. A spectrum has its real and imaginary parts
        in turn. There is one column, or as many as the operator has weights for, unless `columns` says otherwise.
        """
        from redatum.operators._flat import FlatOperator

        return FlatOperator(self, count("columns", columns or self._graph.columns() or 1))

    def __repr__(self) -> str:
        domain, range_ = (", ".join(map(repr, spaces)) for spaces in (self.domain, self.range))
        return f"<redatum Operator {self._formula}: from {domain} to {range_}, {self._engine or LOCAL}>"

    def __reduce__(self) -> str:
        raise TypeError("an operator cannot be pickled; build it in the process that uses it")

    def _native(self) -> native.Engine:
        return (self._engine or LOCAL).native

    def _term(self, sums_only: bool = False) -> str:
        """Its formula, in brackets where it needs them."""
        signs = (" + ", " - ") if sums_only else (" ",)
        return f"({self._formula})" if any(sign in self._formula for sign in signs) else self._formula


def shared(operators: Iterable[Operator]) -> Engine | None:
    """The engine of the operators that have kernels."""
    engines = list(dict.fromkeys(one._engine for one in operators if one._engine is not None))
    if len(engines) > 1:
        raise ValueError(f"one kernel is {engines[0]} and another {engines[1]}; open both with one `scheduler`")
    return engines[0] if engines else None


def _fields(name: str, value: Any, spaces: Sequence[Space]) -> tuple[list[NDArray[Any]], bool]:
    """Each field as [column, trace, sample], and whether the caller gave that first axis."""
    is_list = isinstance(value, list | tuple) and len(value) == len(spaces)
    if len(spaces) > 1 and not is_list:
        raise ValueError(f"`{name}` must be a list of {len(spaces)} fields, one for each block")
    parts = value if len(spaces) > 1 else [value]
    fields = [as_values(name, part, space) for part, space in zip(parts, spaces, strict=True)]
    for field, space in zip(fields, spaces, strict=True):
        if field.ndim > 3 or field.shape[-2:] != space[1:]:
            raise ValueError(
                f"`{name}` has the shape {field.shape}, but the operator needs [trace, sample] of {space[1:]}, after "
                "any axis of columns"
            )
    return [field.reshape(-1, *field.shape[-2:]) for field in fields], any(field.ndim == 3 for field in fields)


def _answer(fields: list[NDArray[Any]], has_columns: bool) -> Any:
    shaped = fields if has_columns else [field[0] for field in fields]
    return shaped[0] if len(shaped) == 1 else shaped
