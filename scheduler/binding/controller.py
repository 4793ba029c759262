"""The controller of a design, as components: its reset, its handshakes and its control lines.

One clock enable holds the whole design still while an output waits. A chain of valid bits says
which of the frames under way carry a sample. Frame 0 is the one that is about to begin.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import NamedTuple

from rlsflow.hwmodels.devices import families
from rlsflow.hwmodels.rtl.components import HIGH, LOW, Section, Wires, constant, padded
from rlsflow.hwmodels.rtl.module import Module
from rlsflow.hwmodels.units.costs import inventory_of
from rlsflow.hwmodels.units.memories import IN_LOGIC, bit_columns, left_to_logic
from rlsflow.scheduler.binding.binding import Binding
from rlsflow.scheduler.binding.control import ADDRESS, CHOICE, JUMP, LAPS, TARGET, ControlProgram

OWNER = "(controller)"
_TO_FIRST_ROW = 2  # cycles to read the first row of a program, and to set the lines from it


class Handshake(NamedTuple):
    """What a controller is told. The design stops while an output finds `out_ready` low.

    It also stops while `hold` is high, whatever it is doing. If it `rests`, it waits in the first
    cycle of a frame while it has nothing to do, so that it takes the next sample at once.
    """

    rst: int
    in_valid: int
    out_ready: int = HIGH
    hold: int = LOW
    rests: bool = False


def skid_buffers(
    m: Module, moves: int, rst: int, outputs: Sequence[tuple[int, Wires, int]]
) -> list[Wires]:
    """Keeps each word that is refused, so that the source can stop a cycle later, by a register.

    Each of the `outputs` is a valid, a word and a ready. This drives `moves`, the source's clock
    enable. For each it returns the word to offer, and then its valid.
    """
    found, frees = [], []
    for valid, word, ready in outputs:
        is_free = m.flag("is_free") if len(outputs) > 1 else moves
        offers = m.any(valid, ~is_free)
        frees.append(m.any(ready, ~offers))
        m.register(is_free, (frees[-1],), reset=rst, initial=1)
        found.append(
            (*m.select(is_free, word, m.register("spare", word, is_free), "offer"), offers)
        )
    if len(outputs) > 1:
        m.register(moves, (m.all(*frees),), reset=rst, initial=1)
    return found


def has_memory(design: Binding) -> bool:
    """Whether a design has a RAM, a program, or a table that is large enough for block RAM."""
    tables = (inventory_of(x)["ram"] for x in set(design.problem.circuits))
    return bool(design.storage.rams or design.has_program or any(tables))


def _clearing_cycles(design: Binding) -> tuple[int, int]:
    """After a reset: the cycles to wait for block RAM, and then those to write the initial values.

    An iCE40's block RAM reads 0 for about 3 µs after configuration. The design cannot tell its
    first reset from the others, so it waits after each.
    """
    family = families()[design.problem.hardware.target.family]
    wait = family.ram_startup_cycles if family.ram_startup_cycles and has_memory(design) else 0
    filled = (x.words for x in design.storage.rams if x.source and x.initial)
    return wait, max(filled, default=int(bool(wait or design.has_program)))


def reset_cycles(design: Binding) -> int:
    return sum(_clearing_cycles(design)) + (_TO_FIRST_ROW if design.has_program else 0)


class Controller(ABC):
    """A subclass drives the control lines of the binding, which are asked for by name.

    Attributes:
        reserved: Names that a user's port does not get.
        enable: The clock enable.
        valid: For each frame under way, whether it carries a sample.
        busy: Wires of which one is high while a sample is under way.
        has_output: High in the cycle in which a sample's outputs are there.
        shifts: High in the cycle in which the frames move on.
        is_clearing: High while the RAMs are given their initial values.
        cleared: The address that is then written.
        to_clear: The next such address.
        is_starting: High until the design has come out of its reset.
    """

    reserved: tuple[str, ...] = ("en", "turn", "offered", "is_open", "valid", "valid_at")

    def __init__(self, m: Module, design: Binding, given: Handshake) -> None:
        self.m, self.design, self.rst = m, design, given.rst
        self.period = design.cycles_per_sample
        self.enable = m.flag("en")
        m.enables.append(self.enable)
        self._clear()
        first = self._start_lines()
        storage = design.storage
        m.section = Section(OWNER, "The handshakes. Everything holds still while an output waits.")
        valid = m.declare("valid", design.frames_by(design.last_cycle))
        leaving = valid[design.frames_by(design.latency_cycles) - 1]
        self.has_output = m.all(self.pulse("leaving"), leaving, into="has_output")
        has_work = [given.in_valid, ~first, *valid[: design.last_cycle // self.period]]
        is_awake = [m.any(*has_work)] if given.rests else []
        m.all(m.any(~self.has_output, given.out_ready), ~given.hold, *is_awake, into=self.enable)
        self.shifts = m.all(self.enable, first)
        # After an empty frame, the stream that missed it must wait for its next turn.
        streams = design.problem.hardware.streams
        turn = m.declare("turn", (streams - 1).bit_length())
        is_open = m.all(first, m.equal(turn, 0), into="is_open")
        offered = m.all(given.in_valid, is_open, into="offered")
        self.valid = (offered, *valid)
        self.busy = is_awake or list(self.valid)
        m.register(valid, self.valid[:-1], self.shifts, self.rst)
        if turn:
            m.counter(turn, streams, m.all(self.shifts, ~offered), self.rst)
        self.in_ready = m.all(is_open, self.enable, ~self.rst)
        self.out_valid = m.all(self.has_output, ~self.rst)
        self._heads: dict[int, Wires] = {}
        rings = (x for x in storage.rams if x.ring_bits)
        for frame in sorted({design.frames_by(x.cycle) for y in rings for x in y.writes + y.reads}):
            self.head(frame)

    def _clear(self) -> None:
        """A counter that runs over all addresses after a reset. It starts below 0, to wait."""
        m, (wait, words) = self.m, _clearing_cycles(self.design)
        self.clearing_cycles, self.is_clearing, self.is_starting = wait + words, LOW, LOW
        self.cleared = self.to_clear = constant(0, 0)
        if words:
            m.section = Section(OWNER, "After a reset, each RAM is given its initial values.")
            bits = max((wait + words - 1).bit_length(), 1)
            self.cleared, self.is_clearing = m.declare("cleared", bits), m.flag("is_clearing")
            following = m.add(self.cleared, constant(1, bits))
            self.to_clear = m.select(self.rst, constant(-wait, bits), following, "to_clear")
            m.register(self.cleared, self.to_clear, m.any(self.rst, self.is_clearing))
            goes_on = m.all(self.is_clearing, ~m.equal(self.cleared, words - 1))
            self.is_starting = m.flip_flop(self.is_clearing, m.any(self.rst, goes_on))

    def head(self, frame: int) -> Wires:
        """Where the circular buffers start for a frame. It goes back by one with each sample.

        It follows that of a frame just before; or, where that would take a long chain, it counts.
        """
        if frame not in self._heads:
            m, bits = self.m, max(x.ring_bits for x in self.design.storage.rams)
            section, m.section = m.section, Section(OWNER, "The heads of the circular buffers.")
            head = m.declare(f"head{frame}", bits)
            if self._heads.keys() & {frame - 1, frame - 2}:
                m.register(head, self.head(frame - 1), self.shifts, self.rst)
            else:
                moves = m.all(self.shifts, self.valid[frame])
                m.register(head, m.add(head, constant(-1, bits)), moves, self.rst)
            self._heads[frame], m.section = head, section
        return self._heads[frame]

    def chosen(self, line: str, word: Callable[[int], Wires], name: str = "") -> Wires:
        """A multiplexer that gives the `word` for the value that a CHOICE line has."""
        if self.design.lines[line].is_constant:
            return word(self.design.lines[line].settings[0][1])
        choices = [(selects, word(value)) for value, selects in self._selects(line).items()]
        return self.m.multiplexer(choices, name)

    def is_serving(self, line: str) -> int:
        """A pulse, but only for a frame that carries a sample."""
        (is_valid,) = self.chosen(f"{line}_frame", lambda x: (self.valid[x],))
        return self.m.all(self.enable, self.pulse(line), is_valid)

    def address(self, line: str) -> Wires:
        return self.chosen(line, lambda x: constant(x, self.design.lines[line].bits), line)

    @abstractmethod
    def pulse(self, line: str) -> int:
        """The wire of a PULSE line."""

    @abstractmethod
    def _selects(self, line: str) -> dict[int, Wires]:
        """For each value of a line, the wires of which one is high while it has that value."""

    @abstractmethod
    def _start_lines(self) -> int:
        """Add what drives the lines. Returns the pulse for the first cycle of a frame."""


class _RingCounter(Controller):
    """A one-hot ring has a flip-flop for each phase, and each line is an OR of some of them."""

    reserved = (*Controller.reserved, "phase")

    def _start_lines(self) -> int:
        m, self.phases = self.m, constant(1, 1)
        m.section = Section(OWNER, "The phase: the cycle of the period, one-hot.")
        if self.period > 1:
            ring = self.phases = m.declare("phase", self.period)
            reset = m.any(self.rst, self.is_clearing)
            m.register(ring, ring[-1:] + ring[:-1], self.enable, reset, initial=1)
        return m.all(self.phases[0], ~self.is_clearing)

    def pulse(self, line: str) -> int:
        wires = self._selects(line)[1]
        return self.m.any(*wires) if len(wires) > 1 else wires[0]

    def _selects(self, line: str) -> dict[int, Wires]:
        found = defaultdict(list)
        for phase, value in self.design.lines[line].settings:
            found[value].append(self.phases[phase])
        return {value: tuple(wires) for value, wires in found.items()}


class _Sequencer(Controller):
    """Each line is a register, which the rows of the stored program set."""

    reserved = (
        *Controller.reserved,
        *("is_clearing", "cleared", "to_clear", "is_starting", "pc", "row_bits", "laps_left"),
        *("ring_heads", "head_at"),
    )

    def _start_lines(self) -> int:
        m, program = self.m, self.design.program
        assert program
        self.is_starting = m.flip_flop("is_starting", m.any(self.rst, self.is_clearing))
        fields, self.registers = self._program(program), dict[str, Wires]()
        m.section = Section(OWNER, "The control lines. An address moves by the program's step.")
        reset, names = m.any(self.rst, self.is_starting), dict.fromkeys(program.field_of.values())
        for name in sorted(names, key=lambda x: self.design.lines[x].kind == CHOICE):
            kind, bits, settings = self.design.lines[name]
            field = padded(fields[name], bits)
            if kind == CHOICE:
                decoded = tuple(m.equal(field, x) for x in range(max(x for _, x in settings) + 1))
                self.registers[name] = m.register(name, decoded, self.enable)
            elif kind == ADDRESS:  # it starts as in the last cycle of a period
                own = self.registers[name] = m.declare(name, bits)
                m.register(own, m.add(own, field), self.enable, reset, settings[-1][1])
            else:
                self.registers[name] = m.register(name, field, self.enable, reset)
        self.registers = {name: self.registers[x] for name, x in program.field_of.items()}
        return self.pulse("entering")

    def _program(self, program: ControlProgram) -> dict[str, Wires]:
        """The ROM and its counter. Returns the wires of each field of the row that was read."""
        m, last, holds = self.m, program.rows - 1, ["the control"]
        loops = (f"Cycles {a} to {a + n - 1} run {times} times." for a, n, times in program.repeats)
        text = f"The program has {program.rows} rows. `pc` is two cycles ahead of the lines."
        m.section = Section(OWNER, " ".join([text, *loops]))
        pc = m.declare("pc", bits := max(last.bit_length(), 1))
        columns = {
            name: bit_columns(values.tolist(), max(int(values.max()).bit_length(), 1))
            for name, values in program.fields.items()
        }
        contents = [x for field in columns.values() for x in field]
        gates = (
            left_to_logic(contents, m.available) if self.design.problem.graph.on_matrices else []
        )
        rest = [x for x in contents if x not in gates]
        wires = dict(zip(rest, m.rom("program", holds, rest, pc, self.enable), strict=True))
        if gates:
            row = m.rom("program_gates", holds, gates, pc, self.enable, IN_LOGIC)
            wires |= zip(gates, row, strict=True)
        fields = {name: tuple(wires[x] for x in field) for name, field in columns.items()}
        following = m.add(pc, constant(1, bits))
        if program.repeats:
            goes_back = []
            for level, jump in enumerate(fields[JUMP]):
                most = program.fields[LAPS][program.fields[JUMP] == 1 << level].max()
                laps = fields[LAPS][: int(most).bit_length()]
                left = m.declare(f"laps_left{level or ''}", len(laps))  # 0 outside a loop
                then = m.select(m.equal(left, 0), laps, m.add(left, constant(-1, len(laps))))
                m.register(left, then, m.all(self.enable, jump), self.is_starting)
                goes_back.append(m.all(~self.is_starting, jump, ~m.equal(left, 1)))
            jumps = m.any(*goes_back) if len(goes_back) > 1 else goes_back[0]
            following = m.select(jumps, padded(fields[TARGET], bits), following)
        ends = m.any(self.is_clearing, m.all(self.enable, m.equal(pc, last)))
        m.register(pc, following, self.enable, ends)
        return fields

    def pulse(self, line: str) -> int:
        return self.registers[line][0]

    def address(self, line: str) -> Wires:
        return self.registers.get(line) or super().address(line)

    def _selects(self, line: str) -> dict[int, Wires]:
        values = sorted({x for _, x in self.design.lines[line].settings})
        return {x: (self.registers[line][x],) for x in values}


def controller_type(design: Binding) -> type[Controller]:
    return _Sequencer if design.has_program else _RingCounter
