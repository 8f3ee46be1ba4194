"""Arrays as Rust takes them."""

import io
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from _redatum import native


def numbers(name: str, value: ArrayLike) -> NDArray[Any]:
    """The value as an array of numbers, with no copy if it is one."""
    if np.ma.is_masked(value):
        raise ValueError(f"`{name}` has masked values; say what stands for them with its method `filled`")
    try:
        array = np.asarray(value)
    except ValueError as cause:
        raise ValueError(f"`{name}` is no array: {cause}") from None
    if array.dtype.kind not in "fciu":
        raise TypeError(f"`{name}` holds {array.dtype}, where numbers are needed")
    return array


def reals(name: str, value: ArrayLike) -> NDArray[Any]:
    array = numbers(name, value)
    if array.dtype.kind == "c":
        raise TypeError(f"`{name}` is complex, where real numbers are needed")
    return array


def lend(name: str, value: ArrayLike) -> native.Lent:
    """The array as a .npy file that Rust reads from the array's own memory."""
    array = np.atleast_1d(numbers(name, value))
    if array.dtype.char in "gG":
        array = array.astype(complex if array.dtype.kind == "c" else float)
    is_fortran = array.flags.f_contiguous and not array.flags.c_contiguous
    head = io.BytesIO()
    np.lib.format.write_array_header_1_0(
        head, {"descr": array.dtype.str, "fortran_order": is_fortran, "shape": array.shape}
    )
    return native.Lent(name, head.getvalue(), array.T if is_fortran else array)
