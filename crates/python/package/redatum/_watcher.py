"""Progress bars, warnings and the log of one call into Rust."""

import inspect
import logging
import sys
import warnings
from numbers import Integral
from pathlib import Path
from typing import Any, Self

LOGGER = logging.getLogger("redatum")
# Seconds before a bar appears, so that quick tasks leave none.
BAR_DELAY = 0.5
MOST_THREADS = 4096


class RedatumWarning(UserWarning):
    """A reason to doubt a result."""

    __module__ = "redatum"


def warn(message: str) -> None:
    """Warns at the first line of the stack that is not this package's."""
    package = str(Path(__file__).parent)
    frame = inspect.currentframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith(package):
        frame = frame.f_back
        level += 1
    warnings.warn(message, RedatumWarning, stacklevel=level)


class Watcher:
    """Rust calls these methods from the thread that waits for it."""

    def __init__(self, threads: int | None = None, progress: bool | None = None) -> None:
        if threads is not None and not (isinstance(threads, Integral) and 1 <= int(threads) <= MOST_THREADS):
            raise ValueError(f"`threads` is {threads!r}; it must be a whole number from 1 to {MOST_THREADS}")
        self.threads = threads
        self.warnings: list[str] = []
        self._shows_bars = _is_watched() if progress is None else progress
        self._delay = BAR_DELAY if progress is None else 0
        self._bar: Any = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._close_bar()

    def begin(self, task: str, total: int, done: int) -> None:
        self._close_bar()
        if self._shows_bars:
            with warnings.catch_warnings():
                # Without widgets tqdm warns, and then draws with text.
                warnings.filterwarnings("ignore", "IProgress")
                from tqdm.auto import tqdm
            self._bar = tqdm(desc=task, total=total, initial=done, unit="", delay=self._delay, miniters=0)

    def advance(self, units: int) -> None:
        if self._bar is not None:
            self._bar.update(units)

    def note(self, text: str) -> None:
        if self._bar is not None:
            self._bar.set_postfix_str(text, refresh=False)
            self._bar.update(0)

    def warn(self, message: str) -> None:
        self.warnings.append(message)
        warn(message)

    def log(self, message: str) -> None:
        LOGGER.info("%s", message)

    def _close_bar(self) -> None:
        if self._bar is not None:
            self._bar.close()
            self._bar = None


def _is_watched() -> bool:
    """Whether a person is likely to see standard error: on a terminal, or in a notebook."""
    return "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
