"""One array of a store, read as xarray asks for its parts."""

import itertools
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
from numpy.typing import NDArray
from xarray.backends import BackendArray
from xarray.core import indexing

from _redatum import native

# Chunks that are read at once, since an object store answers slowly.
READERS = 8


class StoredArray(BackendArray):
    """Rust reads each chunk, so one that is lost or altered is an error and never passes for zeros."""

    def __init__(self, path: str, contents: native.Contents, layout: dict[str, Any]) -> None:
        self.path = path
        self.name: str = layout["name"]
        self.shape = tuple(layout["shape"])
        self.dtype = np.dtype(layout["dtype"])
        self._chunks = layout["chunks"]
        self._contents = contents

    def __deepcopy__(self, _: object) -> "StoredArray":
        return self

    def __reduce__(self) -> str:
        raise TypeError(f"a result that is read from {self.path} cannot be pickled; call its method `load` first")

    def __getitem__(self, key: indexing.ExplicitIndexer) -> Any:
        return indexing.explicit_indexing_adapter(key, self.shape, indexing.IndexingSupport.OUTER, self.read)

    def read(self, key: tuple[Any, ...]) -> NDArray[Any]:
        """The values at a number, a slice or a list of indices along each axis."""
        wanted = [np.arange(length)[part] for length, part in zip(self.shape, key, strict=True)]
        values = np.empty([indices.size for indices in wanted], self.dtype)
        pieces = [_pieces(np.ravel(indices), chunk) for indices, chunk in zip(wanted, self._chunks, strict=True)]

        def fill(piece: tuple[tuple[int, NDArray[Any], NDArray[Any]], ...]) -> None:
            index, within, places = zip(*piece, strict=True)
            values[_outer(places)] = self._contents.read(self.name, index)[_outer(within)]

        readers = ThreadPoolExecutor(READERS)
        try:
            list(readers.map(fill, itertools.product(*pieces)))
        finally:
            readers.shutdown(cancel_futures=True)
            # This also explains a chunk that could not be read.
            self.ensure_unchanged()
        return values.reshape([indices.size for indices in wanted if indices.ndim])

    def ensure_unchanged(self) -> None:
        self._contents.ensure_unchanged()


def _pieces(indices: NDArray[Any], chunk: int) -> list[tuple[int, NDArray[Any], NDArray[Any]]]:
    """Each chunk that holds some of the indices, with their places in it and among the indices."""
    numbers, within = np.divmod(indices, chunk)
    return [
        (int(number), within[numbers == number], np.flatnonzero(numbers == number)) for number in np.unique(numbers)
    ]


def _outer(indices: tuple[NDArray[Any], ...]) -> tuple[Any, ...]:
    """Slices where they serve, since they copy several times faster."""
    if all(np.all(np.diff(along) == 1) for along in indices):
        return tuple(slice(along[0], along[-1] + 1) for along in indices)
    return np.ix_(*indices)
