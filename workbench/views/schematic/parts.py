"""What a schematic is made of. The fields below each blank line are filled in by placing it."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from enum import Enum
from itertools import accumulate
from typing import ClassVar, NamedTuple
from unicodedata import east_asian_width

GREY = "#555555"
# Helvetica's widths in ems, rounded up by groups. Other letters may come from a wider font.
_EMS = {
    **dict.fromkeys(map(chr, range(32, 127)), 0.56),
    **dict.fromkeys(" !',./:;I[\\]fijlt|·", 0.28),
    **dict.fromkeys('"()*-`r{}²', 0.36),
    **dict.fromkeys("#+<=>~FTZ", 0.61),
    **dict.fromkeys("&ABCDEHKNPRSUVXYw", 0.72),
    **dict.fromkeys("GMOQm×÷−≤", 0.84),
    **dict.fromkeys("%@W…", 1.0),
}


class Text(NamedTuple):
    text: str
    bold: bool = False
    colour: str | None = None
    """Text with a colour is set small."""

    @property
    def size(self) -> int:
        return 10 if self.colour else 13

    @property
    def height(self) -> int:
        return self.size + 2

    @property
    def width(self) -> float:
        """An estimate, since the reader's fonts are not known."""
        ems = sum(_EMS.get(x, 1.0 if east_asian_width(x) in "WF" else 0.75) for x in self.text)
        return self.size * (ems + 0.06 * self.bold * len(self.text))


def small(text: str) -> Text:
    return Text(text, colour="#222222")


XY = tuple[float, float]


class Side(Enum):
    """Where a wire meets a symbol."""

    LEFT = 1
    RIGHT = 2
    ABOVE = 3
    BELOW = 4


@dataclass(eq=False, kw_only=True)
class Member:
    """What a panel holds. It takes up the columns from `first` to `last`.

    A block, open or closed, has a `kind`. Blocks that share a column are stacked by `age`.
    """

    lines: Sequence[Text] = ()
    look: Mapping[str, object] = field(default_factory=dict)  # for whatever paints it
    panel: Panel | None = None
    age: float = 0
    kind: str = ""

    first: int = 0
    last: int = 0
    left: float = 0
    right: float = 0
    top: float = 0
    bottom: float = 0

    def outwards(self) -> Iterator[Member]:
        """Itself, and then the panels around it."""
        member: Member | None = self
        while member:
            yield member
            member = member.panel


@dataclass(eq=False, kw_only=True)
class Panel(Member):
    """A border around other members. Its first and last columns hold only that border."""

    members: list[Member] = field(default_factory=list)  # from top to bottom
    title_left: float = 0

    @property
    def title_width(self) -> float:
        return sum(x.width + 6 for x in self.lines)


@dataclass(eq=False, kw_only=True)
class Symbol(Member):
    """A small shape in one column, around its `lines`.

    It has one output, and at most three inputs: at its side, above and below. A delay on the way
    back of a loop is `mirrored`: it reads at the right, and writes to the left.
    """

    is_small: ClassVar[bool] = True
    is_bare: bool = False  # it is only text
    is_delay: bool = False
    in_any_order: bool = True  # its terminals are told apart by their names or notes
    stretches: bool = False  # downwards, where that straightens its wires
    spans_rows: bool = False  # it is meant to stretch, to all the rows that its wires are in
    edge: Side | None = None  # the side of the page that it keeps to
    terminals: list[Terminal] = field(default_factory=list)

    mirrored: bool = False
    width: float = 0
    height: float = 0

    def add(self, is_input: bool, name: str = "") -> Terminal:
        """A new terminal, under the earlier ones."""
        self.terminals.append(Terminal(self, is_input, Side.LEFT if is_input else Side.RIGHT, name))
        return self.terminals[-1]

    def at(self, side: Side) -> list[Terminal]:
        return [x for x in self.terminals if x.side is side]

    def turning(self) -> list[Terminal]:
        """The outputs that leave from below, and turn to the left."""
        return [x for x in self.at(Side.BELOW) if not (x.direct or x.is_input)]

    def fit(self) -> None:
        """Set its least size, and the offsets of its terminals."""
        self.height = 2 * (sum(x.height for x in self.lines) // 2 + (0 if self.is_bare else 4))
        self.width = max(self.height, *(x.width + 10 for x in self.lines))
        for terminal in self.terminals:
            terminal.offset = self.height / 2

    @property
    def centre(self) -> float:
        return (self.left + self.right) / 2


@dataclass(eq=False)
class Terminal:
    """An end of a wire. Its `name` is written in the symbol, and its `note` by the wire.

    At the left or right it is at least `offset` under the symbol's top. Above or below, a lead
    leaves the symbol `shift` from its centre, and turns to the gutter at the height `y`. One that
    is `direct` does not turn: it meets the next symbol in the column. It turns to the side of the
    symbol's inputs, unless its wire comes back `from_right`.
    """

    symbol: Symbol
    is_input: bool
    side: Side
    name: str = ""
    note: str = ""

    shift: float = 0
    direct: bool = False
    from_right: bool = False
    offset: float = 0
    y: float = 0

    @property
    def faces_right(self) -> bool:
        if self.side in (Side.LEFT, Side.RIGHT):
            return self.side is Side.RIGHT
        return self.symbol.mirrored or self.from_right

    @property
    def gutter(self) -> int:
        """The gutter that it opens onto. Gutter n is at the left of column n."""
        return self.symbol.first + self.faces_right

    @property
    def point(self) -> XY:
        symbol = self.symbol
        if self.side in (Side.LEFT, Side.RIGHT):
            return symbol.right if self.faces_right else symbol.left, self.y
        return symbol.centre + self.shift, symbol.top if self.side is Side.ABOVE else symbol.bottom


@dataclass(eq=False)
class Connection:
    """A wire. Several may share a source, but each has a target of its own."""

    source: Terminal
    target: Terminal
    is_rotation: bool = False
    look: Mapping[str, object] = field(default_factory=dict)
    layer: int = 0  # where wires run together, that of the highest layer shows

    runs_back: bool = False  # it closes a loop on which no delay is shown
    corners: list[XY] = field(default_factory=list)


@dataclass
class Schematic:
    """The symbols of one picture, and their wires. All are inside `page`, which has no border."""

    page: Panel = field(default_factory=Panel)
    symbols: list[Symbol] = field(default_factory=list)
    connections: list[Connection] = field(default_factory=list)

    is_grid: bool = False  # whether one of its outermost blocks hangs from another

    def panels(self) -> list[Panel]:
        """Those that hold a symbol, each after the one around it. The page is not among them."""
        found: dict[Panel, None] = {}
        for panel in dict.fromkeys(x.panel for x in self.symbols):
            around = panel.outwards() if panel else ()
            found.update({x: None for x in reversed(list(around)) if isinstance(x, Panel)})
        return [x for x in found if x is not self.page]


def siblings(a: Symbol, b: Symbol) -> tuple[Member, Member]:
    """The members that are or hold `a` and `b`, in the innermost panel that has both."""
    inwards = (reversed(list(x.outwards())) for x in (a, b))
    return next((pair for pair in zip(*inwards, strict=False) if pair[0] is not pair[1]), (a, b))


PITCH = 16  # from one terminal to the next
FOOT = 12  # under the last
_LEADS = 10  # from one lead to the next


@dataclass(eq=False, kw_only=True)
class Ported(Symbol):
    """A box with its `lines` at the top, and under those a row for each named terminal."""

    is_small: ClassVar[bool] = False
    in_any_order: bool = False

    def fit(self) -> None:
        sides = self.at(Side.LEFT), self.at(Side.RIGHT)
        head = sum(x.height for x in self.lines) + 12
        for side in sides:
            for row, terminal in enumerate(side):
                terminal.offset = head + PITCH * row
        self.height = head + PITCH * (max(map(len, sides)) - 1) + FOOT
        names = sum(max((small(x.name).width for x in side), default=0) for side in sides)
        least = 2 * _LEADS * (len(self.turning()) + 2)  # they keep left of any direct ones
        self.width = max(names + 20, least, *(x.width + 14 for x in self.lines))
        for i, terminal in enumerate(self.turning(), 1):
            terminal.shift = _LEADS * i - self.width / 2


@dataclass(eq=False, kw_only=True)
class Chain(Symbol):
    """Boxes in a row, which hand on their `carries`: the last inputs, and the first outputs.

    Each other input runs along above the boxes, and each other output below.
    """

    is_small: ClassVar[bool] = False
    in_any_order: bool = False
    steps: Sequence[Sequence[Text]]
    carries: int
    tap_looks: Sequence[dict[str, object]] = ()  # by terminal

    def fit(self) -> None:
        inputs, outputs = self.at(Side.LEFT), self.at(Side.RIGHT)
        above, below = len(inputs) - self.carries, len(outputs) - self.carries
        self.step_top = PITCH * above + 8 * bool(above)
        self.step_height = max(PITCH * (self.carries + 1), 36)
        middle = self.step_top + (self.step_height - PITCH * (self.carries - 1)) / 2
        carried = [middle + PITCH * i for i in range(self.carries)]
        bottom = self.step_top + self.step_height
        offsets = [PITCH * i for i in range(above)] + 2 * carried
        offsets += [bottom + PITCH * (i + 1) for i in range(below)]
        for terminal, offset in zip(inputs + outputs, offsets, strict=True):
            terminal.offset = offset
        self.height = bottom + PITCH * below
        least = 12 * max(above, below) + 12
        widths = [max(least, *(x.width + 14 for x in step)) for step in self.steps]
        starts = list(accumulate((x + 26 for x in widths), initial=0.0))
        self.step_spans = [(x, x + width) for x, width in zip(starts, widths, strict=False)]
        self.width = self.step_spans[-1][1]
