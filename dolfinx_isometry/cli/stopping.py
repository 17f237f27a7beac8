"""Ending a run cleanly when the scheduler, the user or the clock says so."""

import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

_HELD = {signal.SIGTERM, signal.SIGUSR1}


class StopRequests:
    """Remembers the signals that ask for a stop, from before anything slow is imported."""

    def __init__(self) -> None:
        self.began = time.monotonic()
        self._received: set[int] = set()

    def signal_number(self) -> int:
        """A signal that this process has received, or 0."""
        return max(self._received | (signal.sigpending() & _HELD), default=0)

    @contextmanager
    def listening(self, *, restore: bool) -> Iterator[None]:
        """Take the signals. Unless restored, they cannot kill the process while it exits."""
        if threading.current_thread() is not threading.main_thread():
            yield
            return
        handlers = {n: signal.signal(n, self._receive) for n in (*_HELD, signal.SIGINT)}
        # The C compiler inherits the mask, so it survives a signal to every process of the job.
        # The handlers serve the threads that MPI has started already.
        mask = signal.pthread_sigmask(signal.SIG_BLOCK, _HELD)
        try:
            yield
        finally:
            if restore:
                for number in _HELD:
                    signal.signal(number, signal.SIG_IGN)  # Discards it, if it is pending.
                for number, handler in handlers.items():
                    signal.signal(number, signal.SIG_DFL if handler is None else handler)
                signal.pthread_sigmask(signal.SIG_SETMASK, mask)

    def _receive(self, number: int, frame: Any) -> None:
        self._received.add(number)
        if number == signal.SIGINT:
            signal.signal(signal.SIGINT, signal.SIG_DFL)  # A second Ctrl-C ends it at once.
