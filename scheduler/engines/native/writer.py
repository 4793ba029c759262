"""Writes LLVM's input, a typed assembly language, as text.

In that language a variable is assigned just once, and code is in blocks that end in a jump. Where
blocks meet, a `phi` instruction picks a value by the block that control came from. Types are `i32`
and the like for integers, `i1` for a bit, `float`, `double`, and `<8 x double>` for eight lanes.
"""

from __future__ import annotations

import hashlib
import struct
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import NamedTuple

from rlsflow.hwmodels.numbers.routine import Raw, Span

FLOAT_SUFFIXES = {"double": "f64", "float": "f32"}  # in the names of LLVM's built-in functions


class Variable(NamedTuple):
    """An LLVM variable or constant, as `text`. `type` is that of one lane."""

    text: str
    type: str
    constant: Raw | None = None
    factors: tuple[Variable, Variable] | None = None
    """For a float product that one sum may take in, so that the two round once."""


def container(span: Span) -> str:
    """The narrowest fast type that holds `span`. Integers are always signed here."""
    if span.float_bits:
        return "double" if span.float_bits == 64 else "float"
    return "i32" if span.signed_bits <= 32 else f"i{-(-span.signed_bits // 64) * 64}"


def _spelt(value: Raw, type: str) -> str:
    return str(value) if type[0] == "i" else "0x" + struct.pack(">d", value).hex()


class Writer:
    """The body of one function. `lanes` is the number of lanes in the variables being written."""

    def __init__(self, masks_are_quick: bool = True) -> None:
        self._masks_are_quick = masks_are_quick
        self.lines = ["entry:"]
        self.block = "entry"
        self.declarations: set[str] = set()
        self.lanes = 1
        self._count = 0

    def fresh(self, stem: str) -> str:
        self._count += 1
        return f"{stem}{self._count}"

    def do(self, instruction: str) -> None:
        self.lines.append(f"  {instruction}")

    def let(self, instruction: str) -> str:
        """Add an instruction, and return the name of its result."""
        name = self.fresh("%v")
        self.do(f"{name} = {instruction}")
        return name

    def start(self, block: str) -> None:
        """Begin a new block."""
        self.lines.append(f"{block}:")
        self.block = block

    def offset(self, pointer: str, bytes: str | int) -> str:
        return self.let(f"getelementptr i8, ptr {pointer}, i64 {bytes}")

    def least(self, a: str, b: str) -> str:
        """The lesser of two counts."""
        return self.let(f"select i1 {self.let(f'icmp slt i64 {a}, {b}')}, i64 {a}, i64 {b}")

    def repeat(
        self,
        first: str,
        stop: str,
        stride: int | Callable[[], str],
        carried: Sequence[tuple[str, str]],
        body: Callable[[str, list[str]], Sequence[str]],
    ) -> list[str]:
        """Write `for index in range(first, stop, stride)`, and return the last values carried.

        `carried` gives the type and first value of each variable that passes from one round to the
        next. `body` is called once, with the index and those variables, and returns their next
        values. A `stride` that varies is a function, which is called after `body`.
        """
        top, end, before = self.fresh("loop"), self.fresh("end"), self.block
        enter = self.let(f"icmp slt i64 {first}, {stop}")
        self.do(f"br i1 {enter}, label %{top}, label %{end}")
        self.start(top)
        place = len(self.lines)
        index, *values = (self.fresh("%v") for _ in range(len(carried) + 1))
        results = [*body(index, values)]
        results.append(self.let(f"add i64 {index}, {stride() if callable(stride) else stride}"))
        more = self.let(f"icmp slt i64 {results[-1]}, {stop}")
        self.do(f"br i1 {more}, label %{top}, label %{end}")
        merges = [
            f"phi {type} [{start}, %{before}], [{result}, %{self.block}]"
            for (type, start), result in zip([*carried, ("i64", first)], results, strict=True)
        ]
        self.lines[place:place] = [
            f"  {name} = {merge}" for name, merge in zip([*values, index], merges, strict=True)
        ]
        self.start(end)
        return [self.let(merge) for merge in merges[:-1]]

    @contextmanager
    def counting(self, stop: int, stride: int) -> Iterator[str]:
        """The code that is written inside runs for each index in range(0, stop, stride)."""
        top, end, index, before = (
            self.fresh("loop"),
            self.fresh("end"),
            self.fresh("%v"),
            self.block,
        )
        self.do(f"br label %{top}")
        self.start(top)
        place = len(self.lines)
        yield index
        after = self.let(f"add i64 {index}, {stride}")
        self.do(f"br i1 {self.let(f'icmp slt i64 {after}, {stop}')}, label %{top}, label %{end}")
        self.lines.insert(place, f"  {index} = phi i64 [0, %{before}], [{after}, %{self.block}]")
        self.start(end)

    @contextmanager
    def only_if(self, condition: str, is_rare: bool = False) -> Iterator[None]:
        """The code that is written inside runs only if `condition` holds."""
        then, after = self.fresh("then"), self.fresh("after")
        odds = ", !prof !0" if is_rare else ""
        self.do(f"br i1 {condition}, label %{then}, label %{after}{odds}")
        self.start(then)
        yield
        self.do(f"br label %{after}")
        self.start(after)

    def unless_skipped(
        self, condition: str, before: list[Variable], body: Callable[[], list[Variable]]
    ) -> list[Variable]:
        """What `body` makes if `condition` holds, and else `before`."""
        skipping = self.block
        with self.only_if(condition):
            made, running = body(), self.block
        merges = (
            f"phi {self.wide(x.type)} [{x.text}, %{skipping}], [{y.text}, %{running}]"
            for x, y in zip(before, made, strict=True)
        )
        return [Variable(self.let(merge), x.type) for merge, x in zip(merges, before, strict=True)]

    @contextmanager
    def in_lanes(self, lanes: int) -> Iterator[None]:
        before, self.lanes = self.lanes, lanes
        yield
        self.lanes = before

    def wide(self, type: str) -> str:
        """`type` in all lanes."""
        return type if self.lanes == 1 else f"<{self.lanes} x {type}>"

    def constant(self, value: Raw, type: str) -> Variable:
        text = _spelt(value, type)
        return Variable(text if self.lanes == 1 else f"splat ({type} {text})", type, value)

    def typed(self, x: Variable) -> str:
        return f"{self.wide(x.type)} {x.text}"

    def convert(self, x: Variable, type: str) -> Variable:
        """`x` as another type. Integers keep their sign, but a bit becomes 0 or 1."""
        if x.type == type:
            return x
        if x.constant is not None and type[0] == "i":
            bits = int(type[1:])
            return self.constant(x.constant % (1 << bits), type)._replace(constant=x.constant)
        if x.type[0] != "i" and type[0] != "i":
            how = "fpext" if type == "double" else "fptrunc"
        elif x.type[0] != "i" or type[0] != "i":
            how = "sitofp" if x.type[0] == "i" else "fptosi"
        elif int(type[1:]) < int(x.type[1:]):
            how = "trunc"
        else:
            how = "zext" if x.type == "i1" else "sext"
        return Variable(self.let(f"{how} {self.typed(x)} to {self.wide(type)}"), type)

    def cast(self, x: Variable, type: str) -> Variable:
        """The bits of `x`, read as another type of the same width."""
        return Variable(self.let(f"bitcast {self.typed(x)} to {self.wide(type)}"), type)

    def binary(self, instruction: str, a: Variable, b: Variable | int) -> Variable:
        b = self.constant(b, a.type) if isinstance(b, int) else b
        text = self.let(f"{instruction} {self.typed(a)}, {b.text}")
        return Variable(text, "i1" if "cmp" in instruction else a.type)

    def add(self, a: Variable, b: Variable) -> Variable:
        """a + b. LLVM is not left to choose which products to take in, so all code rounds alike."""
        for product, other in ((a, b), (b, a)):
            if product.factors:
                return self.intrinsic("fmuladd", *product.factors, other)
        return self.binary("add" if a.type[0] == "i" else "fadd", a, b)

    def negated(self, x: Variable) -> Variable:
        """-x, for a float."""
        factors = x.factors and (self.negated(x.factors[0]), x.factors[1])
        return Variable(self.let(f"fneg {self.typed(x)}"), x.type, factors=factors)

    def load(self, type: str, address: str, to_put_back: bool = False) -> Variable:
        """Unless volatile, a load whose lanes are partly put back becomes a masked store."""
        how = "load volatile" if to_put_back and not self._masks_are_quick else "load"
        return Variable(self.let(f"{how} {self.wide(type)}, ptr {address}, align 4"), type)

    def store(self, x: Variable, address: str) -> None:
        self.do(f"store {self.typed(x)}, ptr {address}, align 4")

    def shuffle(self, a: Variable, b: Variable, order: Sequence[int | None]) -> Variable:
        """The lanes that `order` names, counted through `a` and then `b`. None is any."""
        lanes = ", ".join(f"i32 {'poison' if x is None else x}" for x in order)
        picks = f"{self.typed(a)}, {self.typed(b)}, <{len(order)} x i32> <{lanes}>"
        return Variable(self.let(f"shufflevector {picks}"), a.type)

    def mixed(self, sources: Sequence[tuple[Variable, Mapping[int, int]]]) -> Variable:
        """Lanes from several sources. Each comes with a map from new lanes to its own."""
        (made, lanes), *others = sources
        order = [lanes.get(i) for i in range(self.lanes)]  # where in `made` each is so far
        for source, lanes in others:
            picks = [self.lanes + lanes[i] if i in lanes else x for i, x in enumerate(order)]
            made = self.shuffle(made, source, picks)
            order = [None if x is None else i for i, x in enumerate(picks)]
        is_in_place = all(x in (i, None) for i, x in enumerate(order))
        return made if is_in_place else self.shuffle(made, made, order)

    def extract(self, x: Variable, lane: int) -> Variable:
        return Variable(self.let(f"extractelement {self.typed(x)}, i32 {lane}"), x.type)

    def insert(self, x: Variable | None, word: Variable, lane: int) -> Variable:
        """`x` with the scalar `word` in one lane."""
        into = f"{self.wide(word.type)} {x.text if x else 'poison'}"
        text = self.let(f"insertelement {into}, {word.type} {word.text}, i32 {lane}")
        return Variable(text, word.type)

    def spread(self, word: Variable) -> Variable:
        """A scalar, copied into every lane."""
        one = self.insert(None, word, 0)
        return self.shuffle(one, one, [0] * self.lanes)

    def unzipped(self, a: Variable, b: Variable, first: int, width: int = 1) -> Variable:
        """Every other `width` lanes of `a` and then of `b`: the `first` is 0 or 1."""
        return self.shuffle(a, b, [x for x in range(2 * self.lanes) if x // width % 2 == first])

    def zipped(self, a: Variable, b: Variable, half: int, width: int = 1) -> Variable:
        """`width` lanes of `a` and of `b` in turn: the first half of them, or the second."""
        order = sorted(range(2 * self.lanes), key=lambda x: x % self.lanes // width)
        return self.shuffle(a, b, order[half * self.lanes :][: self.lanes])

    def integers(self, numbers: Iterable[int]) -> Variable:
        """A constant with these numbers in its lanes."""
        return Variable(f"<{', '.join(f'i32 {x}' for x in numbers)}>", "i32")

    def total(self, x: Variable) -> Variable:
        """The sum of all lanes, as a scalar: the two halves are added, again and again."""
        with self.in_lanes(self.lanes):
            while (half := self.lanes // 2) > 1:
                halves = [self.shuffle(x, x, range(at, at + half)) for at in (0, half)]
                self.lanes = half
                x = self.add(*halves)
            halves = [self.extract(x, 0), self.extract(x, 1)]
            self.lanes = 1
            return self.add(*halves)

    def select(self, condition: Variable, a: Variable, b: Variable) -> Variable:
        operands = ", ".join(map(self.typed, (self.convert(condition, "i1"), a, b)))
        return Variable(self.let(f"select {operands}"), a.type)

    def select_without_branch(self, condition: Variable, a: Variable, b: Variable) -> Variable:
        """`select` on the words' bits, which every processor can do without a jump."""
        if self.lanes > 1 or a.type not in FLOAT_SUFFIXES:
            return self.select(condition, a, b)
        bits = "i" + FLOAT_SUFFIXES[a.type][1:]
        operands = ", ".join(map(self.typed, (condition, self.cast(a, bits), self.cast(b, bits))))
        return self.cast(
            Variable(self.let(f"select {operands}, !unpredictable !{{}}"), bits), a.type
        )

    def lookup(self, table: Sequence[Raw], type: str, index: Variable) -> Variable:
        """table[index], lane by lane. The table becomes a constant of the module."""
        entries = ", ".join(f"{type} {_spelt(x, type)}" for x in table)
        name = f"@table{hashlib.sha256(entries.encode()).hexdigest()[:32]}"
        self.declarations.add(f"{name} = private constant [{len(table)} x {type}] [{entries}]")

        def entry(place: Variable) -> Variable:
            address = self.let(f"getelementptr {type}, ptr {name}, i32 {place.text}")
            return Variable(self.let(f"load {type}, ptr {address}"), type)

        index = self.convert(index, "i32")
        if self.lanes == 1:
            return entry(index)
        vector = Variable("poison", type)
        for lane in range(self.lanes):
            vector = self.insert(vector, entry(self.extract(index, lane)), lane)
        return vector

    def intrinsic(self, name: str, *args: Variable) -> Variable:
        """Call one of LLVM's built-in functions, such as sqrt."""
        type = args[0].type
        suffix = FLOAT_SUFFIXES.get(type, type)
        function = f"@llvm.{name}.{'' if self.lanes == 1 else f'v{self.lanes}'}{suffix}"
        wide = self.wide(type)
        self.declarations.add(f"declare {wide} {function}({', '.join([wide] * len(args))})")
        return Variable(
            self.let(f"call {wide} {function}({', '.join(map(self.typed, args))})"), type
        )
