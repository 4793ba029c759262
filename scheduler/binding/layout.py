"""Where each word of a core lies: in the streams, and in the map of its registers."""

from __future__ import annotations

import zlib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from rlsflow.hwmodels.lowering.program import Value
from rlsflow.hwmodels.numbers.routine import Span
from rlsflow.scheduler.binding.system import Interface, PortGroup, handshake_name

ID, FLOW, STATUS, SAMPLES = 0x00, 0x04, 0x08, 0x0C
"""The addresses of the registers that every core has. `core.py` builds them."""
_FIRST_CONTROL = 0x10
_LEAST_ADDRESS_BITS = 8


class Field(NamedTuple):
    """A port or a state, laid out in bytes.

    Its words lie `stride` bytes apart from `offset`: element by element, real part first.
    """

    name: str
    value: Value
    offset: int
    stride: int

    @property
    def parts(self) -> int:
        return len(self.value.layout)

    @property
    def words(self) -> int:
        return self.value.type.size * self.parts

    @property
    def span(self) -> Span:
        return self.value.layout[0].span

    @property
    def fraction(self) -> int:
        return self.value.layout[0].fraction

    @property
    def end(self) -> int:
        return self.offset + self.words * self.stride

    @property
    def offsets(self) -> range:
        return range(self.offset, self.end, self.stride)

    @property
    def block(self) -> int:
        """Its bytes, rounded up to a power of two."""
        return _power_of_two(self.words * self.stride)

    def registers(self, raws: Iterable[int], stream: int = 0) -> list[tuple[int, int]]:
        """The addresses and the contents of the 32-bit registers, if it holds these words."""
        return [
            (stream * self.block + offset + byte, raw >> 8 * byte & 0xFFFFFFFF)
            for offset, raw in zip(self.offsets, raws, strict=True)
            for byte in range(0, self.stride, 4)
        ]


class AxiStream(NamedTuple):
    """An AXI4-Stream, such as "s_axis", with the `fields` of its `tdata`: ports of one `stride`."""

    name: str
    stride: int
    fields: list[Field]

    @property
    def bytes(self) -> int:
        """A core whose inputs are all registers still needs a stream, to be told of each sample."""
        return self.fields[-1].end if self.fields else 1


@dataclass(frozen=True)
class CoreLayout:
    """All that a user of the core must know to reach its data.

    Attributes:
        slaves: The streams that come in, the fastest first.
        masters: Those that go out.
        controls: The inputs that are registers.
        starts: For each of those, its raw words after a reset.
        windows: The states that can be read back. Each has a `block` for each stream.
        states: For each of those, its value in the program.
        streams: The number of signals that take turns.
    """

    slaves: list[AxiStream]
    masters: list[AxiStream]
    controls: list[Field]
    starts: Mapping[str, list[int]]
    windows: list[Field]
    states: Mapping[str, int]
    streams: int

    @property
    def address_bits(self) -> int:
        ends = [x.end for x in self.controls] + [x.offset + self.room(x) for x in self.windows]
        return max((max(ends, default=1) - 1).bit_length(), _LEAST_ADDRESS_BITS)

    def room(self, window: Field) -> int:
        return window.block * _power_of_two(self.streams)

    @cached_property
    def id(self) -> int:
        """A checksum of the layout, by which software can tell that its header is this core's."""
        buses = [*self.slaves, *self.masters]
        sides = *(x.fields for x in buses), self.controls, self.windows
        facts = [[(x.name, x.offset, x.end, x.span[:2], x.fraction) for x in y] for y in sides]
        strides = [x.stride for x in buses if x.stride > 1]
        return zlib.crc32(ascii((facts, self.streams, *strides)).encode())


def core_layout(
    face: Interface, starts: Mapping[str, list[int]], states: Mapping[str, int]
) -> CoreLayout:
    """`starts` names the inputs that are registers, and `states` the values to be read back."""
    program = face.program

    def in_a_row(ports: Iterable[tuple[str, int]], offset: int, step: int) -> list[Field]:
        fields = []
        for name, x in ports:
            fields.append(Field(name, program.values[x], offset, _bytes(program.values[x], step)))
            offset = fields[-1].end
        return fields

    def buses(side: str, groups: list[PortGroup], values: Mapping[str, int]) -> list[AxiStream]:
        rows = [
            (stride, in_a_row(((x, values[x]) for x in ports if x not in starts), 0, 1))
            for stride, ports, _ in groups
        ]
        used = [x for x in rows if x[1]] or rows[:1]
        return [AxiStream(f"{handshake_name(side, i)}_axis", *x) for i, x in enumerate(used)]

    controls = in_a_row((x for x in program.inputs.items() if x[0] in starts), _FIRST_CONTROL, 4)
    sides = buses("s", face.inputs, program.inputs), buses("m", face.outputs, program.outputs)
    layout = CoreLayout(*sides, controls, starts, [], states, face.hardware.streams)
    # Windows have one stride, and each starts at a multiple of its room, so no adder finds a word.
    stride = max((_bytes(program.values[x], 4) for x in states.values()), default=4)
    end = controls[-1].end if controls else _FIRST_CONTROL
    for name, x in states.items():
        window = Field(name, program.values[x], 0, stride)
        room = layout.room(window)
        layout.windows.append(window._replace(offset=end + -end % room))
        end += -end % room + room
    return layout


def _bytes(value: Value, step: int) -> int:
    """The bytes that hold one of its words: a multiple of `step`."""
    return -(-value.layout[0].span.bits // (8 * step)) * step


def _power_of_two(count: int) -> int:
    return 1 << (count - 1).bit_length()
