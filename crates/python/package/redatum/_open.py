"""Opening a store of any kind."""

import os
from typing import Any

from _redatum import native
from redatum._cluster import Cluster, StrPath, engine_of
from redatum._datasets import dataset_of_store
from redatum._kernel import Kernel
from redatum._watcher import Watcher


def open(store: StrPath, *, scheduler: str | Cluster | None = None) -> Any:
    """Opens a finished store, and reads its values only when they are needed.

    Parameters
    ----------
    store
        A path, or an az://, s3:// or gs:// URL.
    scheduler
        For a kernel: the cluster whose workers are to hold it, and to run its operators and methods.

    Returns
    -------
    redatum.Kernel or xarray.Dataset
        A kernel, or the result of a method.
    """
    path = os.fspath(store)
    # The working folder may change before the values are read.
    path = path if "://" in path else os.path.abspath(path)
    survey = native.survey_of_store(path, Watcher())
    if survey is not None:
        return Kernel(survey, path=path, engine=engine_of(scheduler))
    if scheduler is not None:
        raise ValueError(f"`scheduler` is for a kernel, and {path} holds results")
    return dataset_of_store(path)
