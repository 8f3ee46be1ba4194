"""An xarray index that finds stations and focal points by their coordinates."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray
from xarray.core.indexing import IndexSelResult
from xarray.indexes import PandasIndex

# Metres within which two coordinates are the same, since a grid's steps are rounded.
ROUNDING = 1e-6


class PositionIndex(xr.Index):
    """Selects along one dimension by x, y and z, and unstacks a grid.

    A pandas MultiIndex would do both, but it cannot be saved as netCDF, and it compares floats exactly.
    """

    def __init__(self, dimension: Hashable, coordinates: Mapping[Hashable, NDArray[Any]]) -> None:
        self.dimension = dimension
        self.coordinates = dict(coordinates)

    @classmethod
    def from_variables(cls, variables: Mapping[Any, xr.Variable], *, options: Mapping[str, Any]) -> Self:
        (dimension,) = next(iter(variables.values())).dims
        return cls(dimension, {name: variable.values for name, variable in variables.items()})

    @classmethod
    def concat(cls, indexes: Sequence[Self], dim: Hashable, positions: Iterable[Iterable[int]] | None = None) -> Self:
        order = slice(None) if positions is None else np.argsort(np.concatenate([list(part) for part in positions]))
        names = indexes[0].coordinates
        return cls(dim, {name: np.concatenate([one.coordinates[name] for one in indexes])[order] for name in names})

    def create_variables(self, variables: Mapping[Any, xr.Variable] | None = None) -> dict[Any, xr.Variable]:
        known = variables or {}
        return {
            name: xr.Variable([self.dimension], values, known[name].attrs if name in known else None)
            for name, values in self.coordinates.items()
        }

    def isel(self, indexers: Mapping[Any, int | slice | NDArray[Any] | xr.Variable]) -> Self | None:
        indexer = indexers[self.dimension]
        if isinstance(indexer, xr.Variable):
            if indexer.dims != (self.dimension,):
                return None
            indexer = indexer.values
        if not isinstance(indexer, slice) and np.ndim(indexer) != 1:
            return None
        return type(self)(self.dimension, {name: values[indexer] for name, values in self.coordinates.items()})

    def sel(self, labels: dict[Any, Any], method: str | None = None, tolerance: float | None = None) -> IndexSelResult:
        """Slices and lists keep all positions that match. Numbers that name one position drop the dimension."""
        if method not in (None, "nearest"):
            raise ValueError(f'positions are selected exactly or by method="nearest", not by {method!r}')
        numbers = {name: float(label) for name, label in labels.items() if _is_number(label)}
        kept = np.ones(self._size(), bool)
        for name, label in labels.items():
            if name not in numbers:
                kept &= _matches(self.coordinates[name], label, method, tolerance)
        if numbers and kept.any():
            distances = np.sqrt(sum((self.coordinates[name] - number) ** 2 for name, number in numbers.items()))
            nearest = distances[kept].min()
            kept &= distances <= nearest + ROUNDING
            if nearest > _reach(method, tolerance):
                raise KeyError(f'no {self.dimension} lies at {numbers}; method="nearest" finds one {nearest:g} m away')
        places = np.flatnonzero(kept)
        varying = [name for name, values in self.coordinates.items() if np.ptp(values) > ROUNDING]
        is_one = len(places) > 0 and len(numbers) == len(labels) and all(name in numbers for name in varying)
        return IndexSelResult({self.dimension: int(places[0]) if is_one else places})

    def unstack(self) -> tuple[dict[Hashable, xr.Index], pd.MultiIndex]:
        grid = self.to_pandas_index()
        if not grid.is_unique:
            raise ValueError(f"{self.dimension} has a position twice, and cannot be unstacked")
        return {name: PandasIndex(level, name) for name, level in zip(grid.names, grid.levels, strict=True)}, grid

    def to_pandas_index(self) -> pd.MultiIndex:
        rounded = [np.round(values / ROUNDING) / round(1 / ROUNDING) for values in self.coordinates.values()]
        return pd.MultiIndex.from_arrays(rounded, names=list(self.coordinates))

    def equals(self, other: xr.Index, **_: Any) -> bool:
        return isinstance(other, PositionIndex) and self.to_pandas_index().equals(other.to_pandas_index())

    def join(self, other: Self, how: str = "inner") -> Self:
        own = self.to_pandas_index()
        combine = own.union if how == "outer" else own.intersection
        joined = combine(other.to_pandas_index(), sort=False)
        return type(self)(self.dimension, {name: joined.get_level_values(name).to_numpy() for name in joined.names})

    def reindex_like(self, other: Self, method: None = None, tolerance: None = None) -> dict[Hashable, Any]:
        return {self.dimension: self.to_pandas_index().get_indexer(other.to_pandas_index())}

    def roll(self, shifts: Mapping[Any, int]) -> Self | None:
        return self.isel({self.dimension: np.roll(np.arange(self._size()), shifts[self.dimension])})

    def rename(self, name_dict: Mapping[Any, Hashable], dims_dict: Mapping[Any, Hashable]) -> Self:
        coordinates = {name_dict.get(name, name): values for name, values in self.coordinates.items()}
        return type(self)(dims_dict.get(self.dimension, self.dimension), coordinates)

    def _size(self) -> int:
        return len(next(iter(self.coordinates.values())))


def _is_number(label: Any) -> bool:
    return not isinstance(label, slice) and np.ndim(label) == 0


def _reach(method: str | None, tolerance: float | None) -> float:
    """The metres by which a position may miss the one that is asked for."""
    if tolerance is not None:
        return tolerance + ROUNDING
    return np.inf if method == "nearest" else ROUNDING


def _matches(values: NDArray[Any], label: Any, method: str | None, tolerance: float | None) -> NDArray[np.bool_]:
    """Which values lie within a slice, ends included, or at any number of a list."""
    if isinstance(label, slice):
        if label.step is not None:
            raise ValueError("a slice of positions takes no step")
        least = -np.inf if label.start is None else label.start - ROUNDING
        most = np.inf if label.stop is None else label.stop + ROUNDING
        return np.asarray((values >= least) & (values <= most))
    wanted = np.ravel(label)
    distances = np.abs(values[:, None] - wanted)
    nearest = distances.min(axis=0)
    missing = wanted[nearest > _reach(method, tolerance)]
    if missing.size:
        raise KeyError(f'no position lies at {missing.tolist()}; try method="nearest"')
    return np.asarray((distances <= nearest + ROUNDING).any(axis=1))
