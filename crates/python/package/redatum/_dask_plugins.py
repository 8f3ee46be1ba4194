"""What runs in Dask's scheduler and workers. Each starts one daemon as a child, which ends when its input closes."""

import asyncio
import collections
import logging
import subprocess
import sys
import threading
from typing import Any
from urllib.parse import urlsplit

from distributed import SchedulerPlugin, WorkerPlugin

LOGGER = logging.getLogger("redatum")
# Seconds for which a worker looks for its scheduler, and for which a daemon may take to leave.
PATIENCE = 30
GRACE = 10


class Daemon:
    """A child that has printed its first line. Secrets reach it on standard input, never in its arguments."""

    def __init__(self, words: list[str], ticket: str = "") -> None:
        # A session of its own keeps a notebook's Ctrl-C from it.
        self._process = subprocess.Popen(
            [sys.executable, "-m", "_redatum", "cluster", *words],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
            start_new_session=True,
        )
        self._last_lines: collections.deque[str] = collections.deque(maxlen=5)
        self._listener = threading.Thread(target=self._pass_log_on, daemon=True)
        self._listener.start()
        assert self._process.stdin is not None and self._process.stdout is not None
        try:
            self._process.stdin.write(ticket)
            self._process.stdin.flush()
            self.first_line: str = self._process.stdout.readline()
        except BrokenPipeError:
            self.first_line = ""
        if not self.first_line:
            self.stop()
            raise RuntimeError(f"redatum's daemon did not start: {' '.join(self._last_lines)}")

    def stop(self) -> None:
        assert self._process.stdin is not None and self._process.stdout is not None
        try:
            self._process.stdin.close()
            self._process.wait(GRACE)
        except (BrokenPipeError, subprocess.TimeoutExpired):
            self._process.kill()
            self._process.wait()
        self._process.stdout.close()
        self._listener.join()

    def _pass_log_on(self) -> None:
        assert self._process.stderr is not None
        with self._process.stderr as log:
            for line in map(str.strip, log):
                self._last_lines.append(line)
                LOGGER.log(logging.INFO if " INFO " in line else logging.WARNING, "%s", line)


class HostScheduler(SchedulerPlugin):
    def __init__(self, name: str, client: str) -> None:
        self.name = name
        self.client = client
        self.daemon: Daemon | None = None

    async def start(self, scheduler: Any) -> None:
        address = urlsplit(scheduler.address)
        host = "127.0.0.1" if address.scheme == "inproc" else address.netloc.rpartition(":")[0]
        self.daemon = await asyncio.to_thread(Daemon, ["guest", f"--listen={host}:0"])

    def remove_client(self, scheduler: Any, client: str) -> None:
        if client == self.client:
            # Workers that join later must not look for this scheduler. Those that run give up on it by themselves.
            scheduler.worker_plugins.pop(self.name, None)
            self.stop()

    async def close(self) -> None:
        self.stop()

    def stop(self) -> None:
        if self.daemon is not None:
            self.daemon.stop()
            self.daemon = None


class HostWorker(WorkerPlugin):
    def __init__(self, ticket: str, threads: int | None, memory: int | str | None) -> None:
        self.ticket = ticket
        self.threads = threads
        self.memory = memory
        self.daemon: Daemon | None = None

    async def setup(self, worker: Any) -> None:
        limit = worker.memory_manager.memory_limit
        memory = self.memory or (limit and max(limit - worker.monitor.get_process_memory(), limit // 2))
        words = [
            "member",
            "--until-input-ends",
            f"--patience={PATIENCE}",
            f"--threads={self.threads or worker.state.nthreads}",
        ]
        words += [f"--memory={memory}"] if memory else []
        self.daemon = await asyncio.to_thread(Daemon, words, self.ticket)

    async def teardown(self, worker: Any) -> None:
        if self.daemon is not None:
            await asyncio.to_thread(self.daemon.stop)


def ticket_of(name: str, dask_scheduler: Any) -> str:
    return str(dask_scheduler.plugins[name].daemon.first_line)


def stop_scheduler(name: str, dask_scheduler: Any) -> None:
    dask_scheduler.plugins[name].stop()
