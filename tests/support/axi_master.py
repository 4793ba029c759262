"""A cocotb test that drives a core with cocotbext-axi. It runs inside the simulator.

It knows the core only by the macros of its C header, as a user's software would. The file that
CORE_SCRIPT names has those, and the parts of a run with what the bit-true engine made of each.
"""

import json
import logging
import os
import random
from pathlib import Path

import cocotb
from cocotb.clock import Clock
from cocotb.triggers import ClockCycles, RisingEdge
from cocotbext import axi

OKAY, SLVERR = axi.AxiResp.OKAY, axi.AxiResp.SLVERR


def at_random(rng):
    """Pauses that come in bursts, so that both short and long stalls occur."""
    while True:
        share = rng.choice([0, 0.3, 0.9])
        yield from (rng.random() < share for _ in range(40))


class Core:
    def __init__(self, dut, macros):
        self.dut, self.macros, self.rng = dut, macros, random.Random(1)
        logging.getLogger(f"cocotb.{dut._name}").setLevel(logging.WARNING)
        clocking = dut.aclk, dut.aresetn, False
        self.source = axi.AxiStreamSource(axi.AxiStreamBus.from_prefix(dut, "s_axis"), *clocking)
        self.sink = axi.AxiStreamSink(axi.AxiStreamBus.from_prefix(dut, "m_axis"), *clocking)
        self.bus = axi.AxiLiteMaster(axi.AxiLiteBus.from_prefix(dut, "s_axi"), *clocking)
        write, read = self.bus.write_if, self.bus.read_if
        lite = write.aw_channel, write.w_channel, write.b_channel, read.ar_channel, read.r_channel
        for channel in (self.source, self.sink, *lite):
            channel.set_pause_generator(at_random(self.rng))

    async def reset(self):
        self.dut.aresetn.value = 0
        await RisingEdge(self.dut.aclk)
        assert self.dut.m_axis_tvalid.value == 0
        self.dut.aresetn.value = 1
        await RisingEdge(self.dut.aclk)

    def facts(self, stem):
        return (self.macros[f"{stem}_{x}"] for x in ("OFFSET", "WORDS", "STRIDE", "FRACTION"))

    def packed(self, stem, values):
        _, words, stride, fraction = self.facts(stem)
        assert len(values) == words
        raws = (round(x * 2.0**fraction) for x in values)
        return b"".join(x.to_bytes(stride, "little", signed=True) for x in raws)

    def sample(self, side, ports):
        data = bytearray(self.macros[f"{side}PUT_BYTES"])
        for stem, values in ports.items():
            at, packed = self.macros[f"{side}_{stem}_OFFSET"], self.packed(f"{side}_{stem}", values)
            data[at : at + len(packed)] = packed
        return bytes(data)

    async def read(self, address, count=4):
        answer = await self.bus.read(address, count)
        assert answer.resp == OKAY
        return answer.data

    async def get(self, name):
        return int.from_bytes(await self.read(self.macros[f"{name}_OFFSET"]), "little")

    async def put(self, name, data):
        """A byte at a time, or all at once, so that the strobes matter."""
        address = self.macros[f"{name}_OFFSET"]
        data = data.to_bytes(4, "little") if isinstance(data, int) else data
        step = self.rng.choice([1, len(data)])
        for at in range(0, len(data), step):
            assert (await self.bus.write(address + at, data[at : at + step])).resp == OKAY

    async def settled(self):
        while not (status := await self.get("STATUS")) & self.macros["STATUS_IDLE"]:
            pass
        return status

    async def pester(self, stem):
        """Reads a state while samples run, which must not disturb them."""
        offset, words, stride, _ = self.facts(stem)
        while self.is_running:
            await self.bus.read(offset + stride * self.rng.randrange(words), 4)
            await ClockCycles(self.dut.aclk, self.rng.randint(1, 30))

    async def play(self, part):
        """The controls are written as soon as the earlier samples are in, and not yet out."""
        for stem, values in part["controls"].items():
            await self.put(stem, self.packed(stem, values))
        for first, end in part["frames"]:
            await self.source.send(
                b"".join(self.sample("IN", x) for x in part["inputs"][first:end])
            )
        await self.source.wait()

    async def hear(self, part):
        for first, end in part["frames"]:
            expected = b"".join(self.sample("OUT", x) for x in part["outputs"][first:end])
            assert bytes((await self.sink.recv()).tdata) == expected

    async def compare(self, part):
        """The registers, against the engine's state after this part."""
        if self.macros["STREAMS"] > 1:
            await self.settled()
        for stem, streams in part["states"].items():
            for stream, values in enumerate(streams):
                at = self.macros[f"{stem}_OFFSET"]
                at += stream * self.macros.get(f"{stem}_SPACING", 0)
                expected = self.packed(stem, values)
                assert await self.read(at, len(expected)) == expected
        for stem, values in part["controls"].items():
            expected = self.packed(stem, values)
            assert await self.read(self.macros[f"{stem}_OFFSET"], len(expected)) == expected
        assert await self.get("SAMPLES") == part["count"]
        overflow = self.macros["STATUS_OVERFLOW"]
        for _ in range(2):  # it is sticky, through reads and through writes of the other bits
            assert await self.settled() == self.macros["STATUS_IDLE"] | overflow * part["overflow"]
            await self.put("STATUS", 0xFFFFFFFF ^ overflow)
        await self.put("STATUS", overflow)


async def started(dut):
    script = json.loads(Path(os.environ["CORE_SCRIPT"]).read_text())
    cocotb.start_soon(Clock(dut.aclk, 10, "ns").start())
    core = Core(dut, script["macros"])
    await core.reset()
    return core, script["parts"]


@cocotb.test(timeout_time=20, timeout_unit="ms")
async def it_equals_the_engine(dut):
    core, parts = await started(dut)
    await core.play(parts[-1])  # and then a reset, in mid-stream
    await core.reset()
    core.sink.clear()
    unheard = []
    for part in parts:
        core.is_running = True
        readers = [cocotb.start_soon(core.pester(x)) for x in part["states"]]
        await core.play(part)
        core.is_running = False
        for reader in readers:
            await reader
        unheard.append(part)
        if part["is_checked"]:
            while unheard:
                await core.hear(unheard.pop(0))
            await core.compare(part)
    assert core.sink.empty()


@cocotb.test(timeout_time=20, timeout_unit="ms")
async def its_own_registers_work(dut):
    core, parts = await started(dut)
    macros, size = core.macros, 2 ** len(dut.s_axi_araddr)
    assert await core.get("ID") == macros["ID_VALUE"]
    for name in ("ID", "SAMPLES", *parts[0]["states"]):
        assert (await core.bus.write(macros[f"{name}_OFFSET"], bytes(4))).resp == SLVERR

    await core.settled()
    mapped = {macros[f"{x}_OFFSET"] for x in ("ID", "FLOW", "STATUS", "SAMPLES")}
    for stem in (*parts[0]["controls"], *parts[0]["states"]):
        offset, words, stride, _ = core.facts(stem)
        for stream in range(macros["STREAMS"]):
            start = offset + stream * macros.get(f"{stem}_SPACING", 0)
            mapped.update(range(start, start + words * stride, 4))
    for address in range(0, size, 4):
        if address < 64 or (address in mapped) != (address - 4 in mapped) or address == size - 4:
            assert (await core.bus.read(address, 4)).resp == (OKAY if address in mapped else SLVERR)

    await core.put("FLOW", macros["FLOW_PAUSE"])
    await core.source.send(b"\x5a" * macros["INPUT_BYTES"])
    await ClockCycles(dut.aclk, 100)
    assert await core.get("SAMPLES") == 0
    await core.put("FLOW", 0)
    await core.sink.recv()
    assert await core.get("SAMPLES") == 1
    stems = (x.removesuffix("_BITS") for x in macros if x.startswith("IN_") and "_BITS" in x)
    is_padded = any(macros[f"{x}_BITS"] % 8 for x in stems)
    await core.put("STATUS", 0xFFFFFFFF ^ macros["STATUS_MISFIT"])
    assert bool(await core.settled() & macros["STATUS_MISFIT"]) == is_padded
    await core.put("STATUS", macros["STATUS_MISFIT"] | macros["STATUS_OVERFLOW"])
    assert await core.get("STATUS") == macros["STATUS_IDLE"]
