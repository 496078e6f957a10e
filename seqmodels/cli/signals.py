"""SIGTERM and SIGHUP stop a command as Ctrl-C does: it saves what it has, and cleans up."""

import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

_STOPPING = [each for each in signal.Signals if each.name in ("SIGINT", "SIGTERM", "SIGHUP")]
# `timeout` and a closing terminal each send two signals, and the second must not stop the saving.
_REPEAT_SECONDS = 1.0


class Interrupted(Exception):
    """Ends a command that was interrupted. The message, if any, says what is saved and where."""


@dataclass
class _State:
    received: signal.Signals | None = None
    received_at: float = 0.0
    deferring: bool = False


_state = _State()


def received() -> signal.Signals | None:
    """The first signal that the latest command got."""
    return _state.received


@contextmanager
def raising_keyboard_interrupt() -> Iterator[None]:
    """Handle the signals for one command, but for those that are ignored, as under `nohup`."""
    _state.received = None
    previous = {}
    if threading.current_thread() is threading.main_thread():
        for number in _STOPPING:
            if signal.getsignal(number) not in (signal.SIG_IGN, None):
                previous[number] = signal.signal(number, _interrupt)
    try:
        yield
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)


@contextmanager
def deferred() -> Iterator[None]:
    """Let the last step of a command finish, unless the signal is repeated."""
    _state.deferring = True
    try:
        yield
    finally:
        _state.deferring = False


def _interrupt(number: int, _frame: object) -> None:
    if _state.received is None:
        _state.received, _state.received_at = signal.Signals(number), time.monotonic()
        if not _state.deferring:
            raise KeyboardInterrupt
    elif time.monotonic() - _state.received_at > _REPEAT_SECONDS:
        raise KeyboardInterrupt
