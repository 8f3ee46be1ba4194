"""An operator on flat vectors, for the solvers of SciPy and PyLops."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse.linalg import LinearOperator

from redatum.operators._operator import Operator, Space


class FlatOperator(LinearOperator):  # type: ignore[misc]
    """It is real, since an FFT of real traces and a time reversal of spectra are linear only over the reals."""

    # PyLops' solvers ask for these.
    explicit = False
    clinear = True

    def __init__(self, operator: Operator, columns: int) -> None:
        self._operator = operator
        self._adjoint_operator = operator.H
        self._columns = columns
        self.dims = (columns * sum(map(_floats, operator.domain)),)
        self.dimsd = (columns * sum(map(_floats, operator.range)),)
        super().__init__(np.float32, self.dimsd + self.dims)

    def _matmat(self, vectors: NDArray[Any]) -> NDArray[Any]:
        return self._apply(self._operator, np.asarray(vectors))

    def _rmatmat(self, vectors: NDArray[Any]) -> NDArray[Any]:
        return self._apply(self._adjoint_operator, np.asarray(vectors))

    def _adjoint(self) -> "FlatOperator":
        return FlatOperator(self._adjoint_operator, self._columns)

    def _apply(self, operator: Operator, vectors: NDArray[Any]) -> NDArray[Any]:
        """From [element, vector] to the same, in one pass unless the operator fixes its number of columns."""
        if vectors.dtype.kind == "c":
            return np.asarray(self._apply(operator, vectors.real) + 1j * self._apply(operator, vectors.imag))
        count = vectors.shape[1]
        if count > 1 and operator._graph.columns() is not None:
            return np.hstack([self._apply(operator, vectors[:, [vector]]) for vector in range(count)])
        fields = _split(vectors.T, operator.domain, self._columns)
        products = operator.apply(fields if len(fields) > 1 else fields[0])
        products = products if isinstance(products, list) else [products]
        flat = np.hstack([product.view(np.float32).reshape(count, -1) for product in products]).T
        # A solver that works in double precision updates its vectors in place.
        return flat.astype(np.result_type(vectors.dtype, np.float32), copy=False)


def _floats(space: Space) -> int:
    return space.traces * space.samples * (1 if space.domain == "time" else 2)


def _split(vectors: NDArray[Any], spaces: Sequence[Space], columns: int) -> list[NDArray[Any]]:
    """From [vector, element] to a field for each space."""
    ends = np.cumsum([columns * _floats(space) for space in spaces])
    fields = []
    for part, space in zip(np.split(vectors, ends[:-1], axis=1), spaces, strict=True):
        field = np.ascontiguousarray(part, np.float32).reshape(len(vectors) * columns, space.traces, -1)
        fields.append(field if space.domain == "time" else field.view(np.complex64))
    return fields
