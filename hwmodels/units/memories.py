"""Memories as an FPGA has them: in block RAM, in LUT RAM, or in plain logic and flip-flops.

A memory here has one port to write and one to read, and a register on what it reads. One with no
port to write is a ROM. A `MemoryMapping` is one way to build it, and what that takes.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from rlsflow.graphs.types import Array
from rlsflow.hwmodels.numbers.builder import Builder
from rlsflow.hwmodels.numbers.operators import ClipOp, LookupOp
from rlsflow.hwmodels.numbers.routine import Instruction, Raw, Routine, Span

BLOCK_RAM, LUT_RAM, IN_LOGIC = "block RAM", "LUT RAM", "logic"
"""The styles of a memory, as reports name them."""
BLOCK_WEIGHT = 100
"""The LUTs and flip-flops that a block RAM must save to be worth taking."""
_FURTHER_BLOCK = 250  # added to that for a ROM's further blocks, where matrices need the RAM
_SHORT = 1024  # words; a ROM with more fills its blocks
MUX_WEIGHT = 0.75
"""The LUTs for a bit into a multiplexer."""
_LUT_WORDS = 16  # a LUT of four inputs holds a column of so many words
_LEAST_IN_BLOCKS = 8  # words; Yosys takes a shorter `case` for logic
_MOST_IN_LOGIC = 8192  # bits; a larger ROM in logic is slow to synthesise, and to run


class RamCell(NamedTuple):
    """One shape of a RAM cell. A write covers whole groups of `byte` bits.

    It takes `size` blocks, or LUTs if it is LUT RAM. `charge` is what Yosys weighs it at, where a
    bit through a multiplexer weighs a half.
    """

    words: int
    bits: int
    byte: int
    size: int
    charge: int


class MemoryMapping(NamedTuple):
    """A memory's style, and what it is made of.

    The items are those of `costs.PRICED`, and two that need no price: "lut" and "ram", in blocks.
    """

    style: str
    inventory: Counter[str]
    depth: int = 0
    """The words of each cell, if it is built from RAM cells."""

    @property
    def weight(self) -> float:
        """Its size as one number, for choosing between memories: LUTs and flip-flops, roughly."""
        items = self.inventory
        plain = items["lut"] + items["table"] + items["flop"]
        return plain + MUX_WEIGHT * items["mux"] + BLOCK_WEIGHT * items["ram"]


def in_cells(
    style: str, cells: Sequence[RamCell], words: int, bits: int, is_rom: bool
) -> MemoryMapping:
    """In the shape of cell that Yosys would take. A deep memory is cut into slices of cells."""

    def slices(cell: RamCell) -> int:
        return -(-words // cell.words)

    def count(cell: RamCell) -> int:
        byte = 1 if is_rom else cell.byte
        return -(-slices(cell) * -(-bits // byte) * byte // cell.bits)

    def charge(cell: RamCell) -> float:
        enables = slices(cell) * (slices(cell) > 1 and not is_rom)
        return cell.charge * count(cell) + ((slices(cell) - 1) * bits + enables) / 2

    cell = min(cells, key=charge)
    items = Counter({"ram" if style == BLOCK_RAM else "lut": count(cell) * cell.size})
    if slices(cell) > 1:
        items.update(mux=slices(cell) * bits, lut=slices(cell) * (not is_rom))
    items["flop"] = (slices(cell) - 1).bit_length() if style == BLOCK_RAM else bits
    return MemoryMapping(style, items, cell.words)


def in_flip_flops(words: int, bits: int) -> MemoryMapping:
    """A register for each word, with an enable, and a multiplexer to read them."""
    return MemoryMapping(IN_LOGIC, Counter(flop=(words + 1) * bits, mux=words * bits, lut=words))


def in_logic(columns: Array) -> MemoryMapping:
    """A ROM as gates. `columns` has a row of bits for each column, which has a flip-flop.

    Each column is a tree of multiplexers over LUTs of 16 words. Equal branches are built once, and
    a constant one is free, and makes its multiplexer a mere gate.
    """
    count, words = columns.shape
    padded = np.zeros((count, max(1 << (words - 1).bit_length(), _LUT_WORDS)), np.int64)
    padded[:, :words] = columns
    leaves = padded.reshape(-1, _LUT_WORDS) @ (1 << np.arange(_LUT_WORDS))
    is_constant = (leaves == 0) | (leaves == (1 << _LUT_WORDS) - 1)
    branches = np.where(is_constant, 0, leaves)
    luts = float(np.count_nonzero(np.unique(branches)))
    while len(branches) > count:
        left, right = branches[::2], branches[1::2]
        pairs, branches = np.unique(left << 32 | right, return_inverse=True)
        branches = (branches + 1) * (left | right > 0)
        are_used = pairs >> 32 > 0, pairs & 0xFFFFFFFF > 0
        luts += np.sum(are_used[0] & are_used[1]) + 0.4 * np.sum(are_used[0] ^ are_used[1])
    return MemoryMapping(IN_LOGIC, Counter(flop=count, table=round(luts)))


def bit_columns(words: Sequence[int], bits: int) -> list[bytes]:
    """For each of the lowest `bits` bits, that bit of all the words, as bytes of 0 and 1."""
    whole = np.array(words, object if max(map(abs, words)) >> 62 else np.int64)
    return [(whole >> bit & 1).astype(np.uint8).tobytes() for bit in range(bits)]


def stored_columns(columns: Sequence[bytes]) -> Array:
    """The columns that a ROM must store: those that are not constant, each once."""
    varying = b"".join(x for x in dict.fromkeys(columns) if 0 in x and 1 in x)
    return np.frombuffer(varying, np.uint8).reshape(-1, len(columns[0]))


@lru_cache(maxsize=64)
def columns_of(table: tuple[int, ...], bits: int | None = None) -> Array:
    """The stored columns of a table, or of the lowest `bits` bits of its entries."""
    return stored_columns(bit_columns(table, bits or Span(min(table), max(table)).bits))


class AvailableRam(NamedTuple):
    """The cells that a device has for memories. Either list may be empty."""

    blocks: tuple[RamCell, ...]
    luts: tuple[RamCell, ...]

    def ram(self, words: int, bits: int) -> list[MemoryMapping]:
        """The ways to build a RAM, lightest first."""
        kinds = (BLOCK_RAM, self.blocks), (LUT_RAM, self.luts)
        ways = [in_cells(style, cells, words, bits, False) for style, cells in kinds if cells]
        return sorted([*ways, in_flip_flops(words, bits)], key=lambda x: x.weight)

    def rom(self, columns: Array, padded: bool = False) -> list[MemoryMapping]:
        """The ways to build a ROM, lightest first. `padded` rounds its words up to a power of 2."""
        bits, words = columns.shape
        if not (self.blocks and bits and words >= _LEAST_IN_BLOCKS):
            return [in_logic(columns)]
        words = 1 << (words - 1).bit_length() if padded else words
        ways = [in_cells(BLOCK_RAM, self.blocks, words, bits, True), in_logic(columns)]
        return ways if columns.size > _MOST_IN_LOGIC else sorted(ways, key=lambda x: x.weight)


def left_to_logic(columns: Sequence[bytes], available: AvailableRam) -> list[bytes]:
    """The columns of a short, wide ROM that are better as gates than in further block RAMs.

    Many a column of a control program has only a few ones, and takes a LUT or two.
    """
    if len(columns[0]) > _SHORT:
        return []
    stored = [x.tobytes() for x in stored_columns(columns)]
    stored.sort(key=lambda x: in_logic(stored_columns([x])).weight)

    def weight(count: int) -> float:
        blocks = available.rom(stored_columns(stored[count:]), padded=True)[0]
        gates = in_logic(stored_columns(stored[:count])).weight if count else 0
        return gates + blocks.weight + _FURTHER_BLOCK * max(blocks.inventory["ram"] - 1, 0)

    return stored[: min(range(len(stored)), key=weight, default=0)]


def with_block_roms(routine: Routine, available: AvailableRam) -> Routine:
    """`routine` with the tables that belong in block RAM marked so, and the others padded."""

    def rewrite(b: Builder, instruction: Instruction, operands: list[int]) -> int | None:
        if not isinstance(lookup := instruction.operator, LookupOp):
            return None
        built = available.rom(columns_of(lookup.table))[0]
        if built.style == BLOCK_RAM:
            return b.emit(replace(lookup, blocks=tuple(built.inventory.items())), *operands)
        return _padded(b, lookup.table, *operands)

    if not any(isinstance(x.operator, LookupOp) for x in routine.instructions):
        return routine
    builder = Builder(routine.input_spans)
    return builder.finish(builder.inline(routine, builder.inputs, rewrite))


def _padded(b: Builder, table: tuple[Raw, ...], address: int) -> int:
    """A lookup in logic. Its last entry is repeated, if that saves its address a comparator.

    Synthesis would copy that comparator into the table's gates, many times over.
    """
    operator, operands, _ = b.instructions[address]
    if operator == ClipOp(Span(0, len(table) - 1)) and b.span(operands[0]).hi >= len(table):
        size = 1 << (len(table) - 1).bit_length()
        table += table[-1:] * (size - len(table))
        address = b.emit(ClipOp(Span(0, size - 1)), *operands)
    return b.emit(LookupOp(table), address)
