"""A cluster of ours on the machines of a Dask cluster."""

import contextlib
import dataclasses
import json
import tempfile
import uuid
from collections.abc import Callable
from typing import Any, Self

from redatum._cluster import Cluster

# The name in the certificate of every daemon that a launcher starts.
TLS_NAME = "redatum"


@dataclasses.dataclass(frozen=True)
class DaskCluster(Cluster):
    """What `start_on_dask` gives: a value for `scheduler=`, which ends its daemons when it is closed."""

    __module__ = "redatum"

    _end: Callable[[], None] = dataclasses.field(default=lambda: None, repr=False, compare=False, kw_only=True)

    def close(self) -> None:
        """Ends the scheduler and the workers. Dask's own go on."""
        self._end()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def start_on_dask(client: Any, *, threads: int | None = None, memory: int | str | None = None) -> DaskCluster:
    """Starts a scheduler beside Dask's, and a worker inside each of Dask's, those that join later included.

    The daemons use TLS and a token, both new. They end when the cluster is closed, or the client or Dask ends.

    Parameters
    ----------
    client : distributed.Client
        Its scheduler and its workers need this package too.
    threads
        Of each worker. By default those of Dask's.
    memory
        Of each worker, in bytes or such as "4GiB". By default what Dask's limit leaves.

    Examples
    --------
    >>> with redatum.start_on_dask(client) as cluster:
    ...     greens = redatum.marchenko("kernel.zarr", grid="0:500:10,650", ..., scheduler=cluster)
    """
    from redatum._dask_plugins import HostScheduler, HostWorker, stop_scheduler, ticket_of

    name = f"redatum-{uuid.uuid4().hex}"

    def unless_gone(unregister: Callable[[str], Any]) -> None:
        # A worker that is leaving has dropped its plugins already, or closes the connection.
        with contextlib.suppress(KeyError, OSError):
            if client.status == "running":
                unregister(name)

    with contextlib.ExitStack() as undo:
        client.register_plugin(HostScheduler(name, client.id), name=name)
        undo.callback(unless_gone, client.unregister_scheduler_plugin)
        undo.callback(unless_gone, lambda name: client.run_on_scheduler(stop_scheduler, name))
        line = client.run_on_scheduler(ticket_of, name)
        # Workers leave first, so that they do not look for a scheduler that has gone.
        undo.callback(unless_gone, client.unregister_worker_plugin)
        client.register_plugin(HostWorker(line, threads, memory), name=name)
        ticket = json.loads(line)
        authority = undo.enter_context(tempfile.NamedTemporaryFile("w", prefix="redatum-", suffix=".pem"))
        authority.write(ticket["authority"])
        authority.flush()
        end = undo.pop_all().close
    return DaskCluster(ticket["scheduler"], token=ticket["token"], tls_ca=authority.name, tls_name=TLS_NAME, _end=end)
