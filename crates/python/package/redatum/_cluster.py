"""How to reach a cluster, and the engine that runs work there or here."""

import dataclasses
import os
import threading
import weakref
from os import PathLike
from typing import TypeAlias

from _redatum import native
from redatum._watcher import Watcher

StrPath: TypeAlias = str | PathLike[str]


def _variable(name: str) -> str | None:
    return os.environ.get(name) or None


@dataclasses.dataclass(frozen=True)
class Cluster:
    """A scheduler's address and how to call it, for any `scheduler=`. A plain "HOST:PORT" serves there too.

    The defaults are those of the `redatum` command. So `Cluster()` is the cluster that `redatum cluster` started.

    Parameters
    ----------
    address
        "HOST:PORT". By default REDATUM_SCHEDULER.
    token, token_file
        The cluster's secret, or its file. By default REDATUM_TOKEN, or else ~/.config/redatum/token.
    tls_ca, tls_name
        A PEM file of the certificates to trust, and the name to expect in each daemon's. By default REDATUM_TLS_CA and
        REDATUM_TLS_NAME.
    plaintext
        Allows traffic off loopback without TLS, the token included.
    """

    __module__ = "redatum"

    address: str = dataclasses.field(default_factory=lambda: _variable("REDATUM_SCHEDULER") or "")
    _: dataclasses.KW_ONLY
    token: str | None = dataclasses.field(default=None, repr=False)
    token_file: StrPath | None = None
    tls_ca: StrPath | None = dataclasses.field(default_factory=lambda: _variable("REDATUM_TLS_CA"))
    tls_name: str | None = dataclasses.field(default_factory=lambda: _variable("REDATUM_TLS_NAME"))
    plaintext: bool = False

    def __post_init__(self) -> None:
        if not self.address:
            raise ValueError("the cluster has no address: give HOST:PORT, or set REDATUM_SCHEDULER")


class Engine:
    """Where kernels live: in this process, or on the workers of a `cluster`."""

    def __init__(self, cluster: Cluster | None) -> None:
        self.cluster = cluster
        self.native = native.Engine.local() if cluster is None else native.Engine.connect(cluster, Watcher())

    def __str__(self) -> str:
        return "in this process" if self.cluster is None else f"on the cluster at {self.cluster.address}"


LOCAL = Engine(None)
# Kernels go into one operator only if they share an engine, so a cluster keeps its own while any kernel does.
_engines: weakref.WeakValueDictionary[Cluster, Engine] = weakref.WeakValueDictionary()
_connecting = threading.Lock()


def cluster_of(scheduler: str | Cluster) -> Cluster:
    if not isinstance(scheduler, str | Cluster):
        raise TypeError(
            f'`scheduler` is a {type(scheduler).__name__}; give "HOST:PORT" or a redatum.Cluster, which '
            "redatum.start_on_dask makes of a Dask client"
        )
    return Cluster(scheduler) if isinstance(scheduler, str) else scheduler


def engine_of(scheduler: str | Cluster | None) -> Engine:
    if scheduler is None:
        return LOCAL
    cluster = cluster_of(scheduler)
    with _connecting:
        engine = _engines.get(cluster) or Engine(cluster)
        _engines[cluster] = engine
    return engine
