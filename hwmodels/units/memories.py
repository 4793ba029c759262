"""Memories as an FPGA has them: in block RAM, in LUT RAM, or in plain logic and flip-flops.

A memory here has one port to write and one to read, and a register on what it reads. One with no
port to write is a ROM. Each function gives a `Built`: what one way of building it takes.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rlsflow.graphs.types import Array

BLOCK_RAM, LUT_RAM, IN_LOGIC = "block", "distributed", "logic"
"""The styles of a memory, by the names that synthesis tools know."""
BLOCK_WEIGHT = 100
"""The LUTs and flip-flops that a block RAM must save to be worth taking."""
MUX_WEIGHT = 0.75
"""The LUTs for a bit into a multiplexer."""
_LUT_WORDS = 16  # a LUT of four inputs holds a column of so many words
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


class Built(NamedTuple):
    """A memory's style, and what it is made of.

    The items are those of `costs.PRICED`, and two that need no price: "lut" and "ram", in blocks.
    """

    style: str
    inventory: Counter[str]

    @property
    def weight(self) -> float:
        """Its size as one number, for choosing between memories: LUTs and flip-flops, roughly."""
        items = self.inventory
        plain = items["lut"] + items["table"] + items["flop"]
        return plain + MUX_WEIGHT * items["mux"] + BLOCK_WEIGHT * items["ram"]


def in_cells(style: str, cells: Sequence[RamCell], words: int, bits: int, is_rom: bool) -> Built:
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
    return Built(style, items)


def in_flip_flops(words: int, bits: int) -> Built:
    """A register for each word, with an enable, and a multiplexer to read them."""
    return Built(IN_LOGIC, Counter(flop=(words + 1) * bits, mux=words * bits, lut=words))


def in_logic(columns: Array) -> Built:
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
    return Built(IN_LOGIC, Counter(flop=count, table=round(luts)))


class RomImage:
    """The words of a ROM, without the bits that are constant or that repeat another.

    Attributes:
        columns: A row of 0 and 1 for each bit that is stored.
        sources: For each bit of a word, the number of its column; or, if it is constant, a bool.
    """

    def __init__(self, bits: Sequence[Array]) -> None:
        """`bits` has an array for each bit of a word, with that bit of all the words."""
        found: dict[bytes, int] = {}
        self.sources: list[int | bool] = [
            found.setdefault(x.astype(np.uint8).tobytes(), len(found))
            if x.min() != x.max()
            else bool(x[0])
            for x in bits
        ]
        self.words = len(bits[0])
        self.columns = np.frombuffer(b"".join(found), np.uint8).reshape(-1, self.words)

    @classmethod
    def of(cls, words: Sequence[int], bits: int) -> RomImage:
        whole = np.array(words, object if bits > 62 else np.int64)
        return cls([whole >> bit & 1 for bit in range(bits)])


class Stock(NamedTuple):
    """The cells that a device has for memories. Either list may be empty."""

    blocks: tuple[RamCell, ...]
    luts: tuple[RamCell, ...]

    def ram(self, words: int, bits: int) -> list[Built]:
        """The ways to build a RAM, lightest first."""
        kinds = (BLOCK_RAM, self.blocks), (LUT_RAM, self.luts)
        ways = [in_cells(style, cells, words, bits, False) for style, cells in kinds if cells]
        return sorted([*ways, in_flip_flops(words, bits)], key=lambda x: x.weight)

    def rom(self, image: RomImage) -> list[Built]:
        """The ways to build a ROM, lightest first."""
        if not (bits := len(image.columns)):
            return [Built(IN_LOGIC, Counter())]
        ways = [in_cells(BLOCK_RAM, self.blocks, image.words, bits, True)] if self.blocks else []
        if ways and image.columns.size > _MOST_IN_LOGIC:
            return [*ways, in_logic(image.columns)]
        return sorted([*ways, in_logic(image.columns)], key=lambda x: x.weight)
