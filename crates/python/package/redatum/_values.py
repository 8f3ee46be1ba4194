"""The value of a keyword as its flag would take it."""

import json
import os
import tempfile
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from numbers import Integral, Real
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from _redatum import native
from redatum._arrays import lend
from redatum._cluster import StrPath
from redatum._datasets import KIND, store_of
from redatum._kernel import Kernel
from redatum._labelled import save_labelled, save_result
from redatum._settings import Setting

# A file or a URL, or what stands in for one.
Source: TypeAlias = StrPath | Sequence[StrPath] | Kernel | xr.Dataset | Mapping[str, Any] | ArrayLike
# Text as the flag takes it, or its parts.
Text: TypeAlias = str | float | Sequence[Any] | Mapping[str, Any]


class Files(ExitStack):
    """The files that stand for one call's values, which last until it ends."""

    def __init__(self) -> None:
        super().__init__()
        self._lent: list[native.Lent] = []
        # A traceback keeps this object, and must not keep the caller's arrays.
        self.callback(self._lent.clear)

    def texts(self, setting: Setting, value: Any) -> list[str]:
        """One text for each time that the flag would be given."""
        if setting.kind == "switch":
            if not isinstance(value, bool | np.bool_):
                raise TypeError(f"`{setting.name}` is {value!r}; it must be True or False")
            return ["true" if value else "false"]
        if setting.kind != "path":
            return [_text(setting.name, value, ",:")]
        is_paths = isinstance(value, list | tuple) and any(
            isinstance(one, str | os.PathLike | Kernel | xr.Dataset) for one in value
        )
        return [self._path(setting, one) for one in (value if setting.is_list and is_paths else [value])]

    def secret(self, text: str) -> str:
        """A file that only this user can read."""
        file = self.enter_context(tempfile.NamedTemporaryFile("w", prefix="redatum-"))  # noqa: SIM115
        file.write(text)
        file.flush()
        return file.name

    def _path(self, setting: Setting, value: Any) -> str:
        name = setting.name
        if isinstance(value, str | os.PathLike):
            return os.fsdecode(value)
        if setting.takes_only_paths:
            raise TypeError(f"`{name}` is a {type(value).__name__}; it must be a path")
        if isinstance(value, Kernel):
            return value._store()
        if isinstance(value, Real) and "NUMBER" in setting.form:
            return _text(name, value, "")
        if isinstance(value, xr.Dataset) and (stored := store_of(value)):
            return stored
        if isinstance(value, xr.Dataset) or (isinstance(value, xr.DataArray) and _has_labels(value)):
            path = Path(self.enter_context(tempfile.TemporaryDirectory(prefix="redatum-"))) / name
            if isinstance(value, xr.Dataset) and KIND in value.attrs:
                save_result(name, value, path)
            else:
                save_labelled(name, value, path)
            return str(path)
        if isinstance(value, pd.DataFrame) and all(isinstance(column, str) for column in value.columns):
            lent = native.Lent(name, value.to_csv(index=False).encode())
        elif isinstance(value, Mapping):
            lent = native.Lent(name, "\n".join(_toml_members(value)).encode())
        else:
            lent = lend(name, value)
        self._lent.append(lent)
        return str(lent.path)


def _has_labels(array: xr.DataArray) -> bool:
    """Whether its labels can matter. A list, or a table of positions, is read by its values alone."""
    is_table = array.ndim < 2 or (array.ndim == 2 and min(array.shape) <= 3)
    return not is_table and not all(str(axis).startswith("dim_") for axis in array.dims)


def _text(name: str, value: Any, separators: str) -> str:
    """A list has commas, and a list within it colons: [(0, 100, 10), 650] is "0:100:10,650"."""
    if isinstance(value, str):
        return value
    if isinstance(value, Real) and not isinstance(value, bool):
        return str(int(value)) if isinstance(value, Integral) else repr(float(value)).removesuffix(".0")
    if isinstance(value, Mapping) and separators:
        return ",".join(f"{key}={_text(name, one, '')}" for key, one in value.items())
    if isinstance(value, np.ndarray):
        return _text(name, value.tolist(), separators)
    if isinstance(value, list | tuple | range) and separators:
        return separators[0].join(_text(name, one, separators[1:]) for one in value)
    raise TypeError(f"`{name}` cannot be {value!r}; give a number, text as its flag takes it, or a list of those")


def _toml_members(table: Mapping[str, Any]) -> list[str]:
    return [f"{json.dumps(key)} = {_toml(value)}" for key, value in table.items()]


def _toml(value: Any) -> str:
    if isinstance(value, Mapping):
        return f"{{{', '.join(_toml_members(value))}}}"
    return json.dumps(value, default=lambda array: array.tolist())
