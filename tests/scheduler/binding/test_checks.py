"""The verifier and the cycle-level run each notice a design that has been broken on purpose."""

import itertools
from contextlib import nullcontext

import numpy as np
import pytest

import rlsflow as rf
from rlsflow.graphs.errors import ScheduleError
from rlsflow.scheduler.binding.clocked import ClockedModel
from rlsflow.scheduler.binding.control import LAPS, repeats_in
from rlsflow.scheduler.binding.cycles import CycleRun
from rlsflow.scheduler.binding.storage import Access, BoundRam, Feed, Source
from rlsflow.scheduler.binding.verify import verify_binding
from rlsflow.scheduler.compact.allocation import Lifetime, first_fit, in_turn
from rlsflow.scheduler.estimate.schedule import binding_of
from rlsflow.scheduler.tasks.graph import DELAY


@pytest.fixture
def nlms():
    hardware = rf.Hardware(number=rf.Fixed(16, 5), memory="ram")
    with pytest.warns(rf.RlsflowWarning, match="overflows on every sample of silence"):
        return binding_of(rf.schedule(rf.blocks.Nlms(40), hardware, real=True))


def ram_of(schedule, name):
    return next(x for x in schedule.storage.rams if name in schedule.contents(x.holds))


def wrong_address(schedule):
    reads = ram_of(schedule, "update/w").reads
    reads[5] = reads[5]._replace(address=reads[6].address)


def wrong_age(schedule):
    reads = ram_of(schedule, "line1/past").reads
    reads[5] = reads[5]._replace(address=reads[5].address + 1)


def short_ring(schedule):
    ram = ram_of(schedule, "line1/past")
    ram.ring_bits -= 1
    ram.reads[:] = [x._replace(address=x.address % (1 << ram.ring_bits)) for x in ram.reads]


def shared_place(schedule):
    ram = ram_of(schedule, "update/w")
    kept, lost = ram.writes[3].address, ram.writes[4].address
    for accesses in (ram.reads, ram.writes):
        accesses[:] = [x._replace(address=kept) if x.address == lost else x for x in accesses]


def late_write(schedule):
    writes = ram_of(schedule, "update/w").writes
    last = max(writes)
    writes[writes.index(last)] = last._replace(cycle=last.cycle + 1)


def two_reads_at_once(schedule):
    reads = ram_of(schedule, "update/w").reads
    reads.append(reads[0]._replace(address=reads[1].address))


def register_used_twice(schedule):
    """The step waits for the whole prediction, whose rounding is put in its place."""
    registers = schedule.storage.registers
    victim = next(x for x in registers if x.source.kind == "unit" and len(x.loads) > 1)
    *_, last = victim.loads.values()
    later = (
        (net, schedule.made(net))
        for task in schedule.tasks_by_unit[victim.source.unit]
        for net in schedule.problem.graph.tasks[task].outputs
    )
    victim.loads |= {net: cycle for net, cycle in later if cycle > last}


@pytest.mark.parametrize(
    ("damage", "pattern"),
    [
        (wrong_address, "not stored there"),
        (wrong_age, "not stored there"),
        (short_ring, "overwritten"),
        (shared_place, "overwritten"),
        (late_write, "is stored at cycle .* not on that wire"),
        (two_reads_at_once, "needed twice in one cycle"),
        (register_used_twice, "overwritten"),
    ],
)
def test_a_broken_design_is_refused_and_does_not_run(nlms, damage, pattern):
    def run():
        samples = itertools.repeat({"u": [100], "d": [-200]}, 80)
        return CycleRun(nlms, ClockedModel(nlms)).run([samples], 80)

    assert len(run().outputs) == 80
    damage(nlms)
    with pytest.raises(ScheduleError, match=pattern):
        verify_binding(nlms)
    with pytest.raises(ScheduleError, match="which is not there"):
        run()


def feeds_from(schedule, what):
    """Each multiplexer's table, with a phase in which it takes this kind of source."""
    tables = schedule.storage.feeds.values()
    return [(x, phase) for x in tables for phase, feed in x.items() if feed.source.kind == what]


def past_the_end(schedule):
    ram_of(schedule, "update/w").words -= 1 << 5


def shared_ring(schedule):
    ram = ram_of(schedule, "update/w")
    ram.ring_bits = 1
    ram.writes[:] = [x._replace(address=0) for x in ram.writes]


def no_choice(schedule):
    feeds, phase = feeds_from(schedule, "register")[0]
    del feeds[phase]


def no_read(schedule):
    ram_of(schedule, "update/w").reads.pop()


def wrong_constant(schedule):
    feeds, phase = feeds_from(schedule, "constant")[0]
    source = feeds[phase].source
    feeds[phase] = Feed(source._replace(item=source.item + 1))


def wrong_shift(schedule):
    feeds, phase = feeds_from(schedule, "register")[0]
    feeds[phase] = feeds[phase]._replace(shift=feeds[phase].shift + 1)


def wire_for_register(schedule):
    feeds, phase = feeds_from(schedule, "register")[0]
    register = schedule.storage.registers[feeds[phase].source.item]
    feeds[phase] = feeds[phase]._replace(source=register.source)


@pytest.mark.parametrize(
    ("damage", "pattern"),
    [
        (past_the_end, "has no place at"),
        (shared_ring, "shares its ring"),
        (no_choice, "its multiplexer gives nothing"),
        (no_read, "the RAM is not read for it"),
        (wrong_constant, "it gets another value"),
        (wrong_shift, "it is shifted wrongly"),
        (wire_for_register, "it is not on that wire"),
    ],
)
def test_wrong_storage_or_a_wrong_multiplexer_is_refused(nlms, damage, pattern):
    damage(nlms)
    with pytest.raises(ScheduleError, match=pattern):
        verify_binding(nlms)


def test_a_word_can_be_had_from_a_ram_two_cycles_after_its_write_and_no_sooner():
    """Each word that waits in a register is given a RAM in its place."""
    hardware = rf.Hardware(number=rf.Fixed(16, 5), memory="ram")
    schedule, waits = (
        binding_of(rf.schedule(rf.blocks.Rls(2, delta=0.5), hardware, real=True)),
        set(),
    )
    storage, period = schedule.storage, schedule.cycles_per_sample
    rows = schedule.problem.graph.tasks, schedule.problem.timings, schedule.starts, schedule.binding
    for task, timing, start, unit in zip(*rows, strict=True):
        for place, net in enumerate(task.inputs if task.kind != DELAY else ()):
            feeds, cycle = storage.feeds[unit, place], start + timing.inputs[place]
            feed = feeds[cycle % period]
            register = feed.source.kind == "register" and storage.registers[feed.source.item]
            if not register or (wait := cycle - register.loads.get(net, -9)) > 2:
                continue
            accesses = [Access(cycle - wait, 0, net)], [Access(cycle - 1, 0, net)]
            storage.rams.append(
                BoundRam(register.source, register.span, 1, 0, *accesses, {}, [net])
            )
            feeds[cycle % period] = feed._replace(source=Source("ram", len(storage.rams) - 1))
            too_soon = pytest.raises(ScheduleError, match="it has not been written yet")
            with too_soon if wait == 1 else nullcontext():
                verify_binding(schedule)
            feeds[cycle % period] = feed
            waits.add(wait)
    assert waits == {1, 2}


def test_a_wrong_initial_value_is_refused(nlms):
    ram_of(nlms, "line1/past").initial[7] = 1
    with pytest.raises(ScheduleError, match=r"past\[6\].*another value"):
        verify_binding(nlms)


def test_a_wrong_program_is_refused(nlms):
    fields = nlms.program.fields
    fields["leaving"][:] = 0
    with pytest.raises(ScheduleError, match="drives leaving wrongly"):
        verify_binding(nlms)
    fields[LAPS][fields[LAPS].argmax()] -= 1
    with pytest.raises(ScheduleError, match="does not take"):
        verify_binding(nlms)


@pytest.mark.parametrize("seed", range(40))
def test_words_share_a_place_only_at_different_times(seed):
    rng, period = np.random.default_rng(seed), 60
    longest = rng.choice([3, 10, period])
    phases = rng.permutation(period)[: rng.integers(1, period)].tolist()
    lives = {net: Lifetime(x, int(rng.integers(1, longest + 1))) for net, x in enumerate(phases)}
    for places in (in_turn(lives, period), first_fit(lives, period, period)):
        taken = [
            (places[net], (phase + cycle) % period)
            for net, (phase, cycles) in lives.items()
            for cycle in range(cycles)
        ]
        assert len(set(taken)) == len(taken)


def test_repeats_are_found_where_they_are():
    items = np.array([9, 8, *[1, 2, 3] * 20, 7, *[4] * 31, 5, 6, 5, 6])
    assert repeats_in(items) == [(2, 3, 20), (63, 2, 15)]
