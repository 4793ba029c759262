"""Hardware: the arithmetic, the units and their timing that a schedule is made for."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

from rlsflow.graphs.arguments import names_wrong_arguments
from rlsflow.graphs.errors import ParameterError
from rlsflow.graphs.limits import one_of, positive, whole
from rlsflow.graphs.storage import PathLike
from rlsflow.hwmodels.devices import Device, as_device, available_ram, families
from rlsflow.hwmodels.lowering.counts import KINDS
from rlsflow.hwmodels.numbers.formats import Fixed, Format, Formats, as_formats
from rlsflow.hwmodels.rotators.rotator import Rotator
from rlsflow.hwmodels.settings import as_rotator
from rlsflow.hwmodels.units.pipeline import Style

DEFAULT_LATENCY = {"G": 12, "R": 4}
FIXED_POINT = (
    "fixed point, with timing left to the model: give number (--word and --integer, or --formats), "
    "and no latency or interval"
)
DEFAULT_DEVICE = "lfe5u-85f"
ITERATIVE_KINDS = ("G", "R", "C", "D", "Q")
_MAX_CYCLES = 100_000
_MAX_STREAMS = 1024
_LEAST_CLOCK, _MOST_CLOCK = 1e3, 1e10  # so that one given in MHz is refused


@dataclass(frozen=True, kw_only=True)
class Hardware:
    """The arithmetic, units and device that a schedule, an estimate or Verilog is made for.

    The kinds of unit are G (make a rotation), R (apply one) and C (scale by its cosine), and,
    outside rotations, A (add), M (multiply), D (divide) and Q (square root).

    With a fixed-point `number`, and no `latency` or `interval`, units are built from the
    arithmetic, which gives their timing and cost: that is the operator level. Otherwise you give
    the timing: that is the rotation level, which has no device and no Verilog.

    Args:
        number: The number format, or `Formats`; by default float64.
        rotator: `Exact`, `Newton` or `Cordic`, or the name of one; by default exact.
        units: The most units of each kind that it names, as in {"G": 2, "R": 3}. In a register
            design, a kind that it does not name is unlimited. In a compact design, such a kind
            gets at most one unit per lane for each of its forms. With a `device` and no `units`,
            they are chosen: see `rate`.
        device: An FPGA: a name such as "lfe5u-85f", a `Device`, or the path of a device file. With
            none, units are built for the lfe5u-85f, and no size or clock is reported.
        rate: Samples a second, over all streams. The smallest design that reaches it is chosen, and
            with no rate the fastest that fits. One that takes over 80% of the LUTs or flip-flops
            counts only if none takes less. It needs a `device`, and no `units`. If none reaches it,
            and `steps_per_register` is 1, more steps are tried.
        streams: The number of independent signals that take turns in the one datapath, up to 1024.
        steps_per_register: The adders in a row between two pipeline registers, from 1 to 64.
        iterative: Whether CORDIC passes, dividers and roots use one step over and over; or
            the kinds that do, as in ("G", "D"). When a compact design is chosen, so are these.
        constant_multipliers: Where products by constants are built: in "dsp" blocks or in "logic".
        latency: Rotation level: cycles, by kind or for every operation in a block by its path. The
            rest take none. The default is {"G": 12, "R": 4}.
        interval: Rotation level: by kind, the cycles before a unit can start again; by default 1.
        memory: "registers" gives each word flip-flops of its own, except inside a long delay. "ram"
            makes a compact design, which shares every unit, and keeps words in RAM where that is
            smaller. "auto" weighs both when the units are chosen, and otherwise means "registers".
        clock: Your clock in Hz, in place of the estimated one. It needs a `device`. Give it where
            no open tool can route the part, as for the UltraScale+.

    Examples:
        >>> import rlsflow as rf
        >>> hardware = rf.Hardware(latency={"G": 12, "R": 4}, units={"G": 1, "R": 1})
        >>> rf.schedule(rf.blocks.MultichannelLattice(8), hardware).cycles_per_sample
        21
    """

    number: Format | Formats | None = None
    rotator: Rotator | str | None = None
    units: Mapping[str, int] | None = None
    device: Device | PathLike | None = None
    rate: float | None = None
    streams: int = 1
    steps_per_register: int = 1
    iterative: bool | Collection[str] = False
    constant_multipliers: str = "dsp"
    latency: Mapping[str, int] | None = None
    interval: Mapping[str, int] = field(default_factory=dict)
    memory: str = "auto"
    clock: float | None = None

    @names_wrong_arguments
    def __post_init__(self) -> None:
        as_rotator(self.rotator)
        whole(self.streams, "streams", most=_MAX_STREAMS)
        whole(self.steps_per_register, "steps_per_register", most=64)
        object.__setattr__(self, "iterative", _iterative(self.iterative))
        one_of(self.memory, "memory", ("auto", "ram", "registers"))
        one_of(self.constant_multipliers, "constant_multipliers", ("dsp", "logic"))
        for name, least in (("latency", 0), ("interval", 1), ("units", 0)):
            if getattr(self, name) is not None or name == "interval":
                object.__setattr__(self, name, _counts(getattr(self, name), name, least))
        if self.device is not None:
            object.__setattr__(self, "device", as_device(self.device))
        for kind in (kind for kind, count in self.limits.items() if count == 0):
            raise ParameterError(
                f"with 0 units of {kind} none of its operations could run; "
                "1 is the least. Leave the kind out of units to set no limit of your own"
            )
        self._check_level()

    def _check_level(self) -> None:
        built = self.iterative or self.steps_per_register > 1 or self.constant_multipliers != "dsp"
        if not self.is_operator_level and (self.device is not None or built):
            raise ParameterError(
                f"a device and its options need {FIXED_POINT}. "
                "Floating point has rotation-level figures only"
            )
        if not self.is_operator_level and self.memory == "ram":
            raise ParameterError(f"a design with RAM needs {FIXED_POINT}")
        if self.clock is not None:
            if not _LEAST_CLOCK <= positive(self.clock, "clock") <= _MOST_CLOCK:
                raise ParameterError(f"a clock is in Hz, from 1e3 to 1e10, not {self.clock!r}")
            if self.device is None:
                raise ParameterError("a clock needs a device (--device)")
        if self.rate is not None:
            positive(self.rate, "rate")
            if self.device is None:
                raise ParameterError("a rate needs a device (--device), for its clock")
            if self.units is not None:
                raise ParameterError("a rate needs a device, and no units: it chooses them")

    @property
    def is_operator_level(self) -> bool:
        """Whether units are built from fixed-point arithmetic, rather than given their timing."""
        is_fixed = isinstance(as_formats(self.number).default, Fixed)
        return is_fixed and self.latency is None and not self.interval

    @property
    def formatted(self) -> Collection[str]:
        """The paths that have formats of their own."""
        return as_formats(self.number).by_path

    @property
    def limits(self) -> Mapping[str, int]:
        """`units`, or an empty dict."""
        return self.units or {}

    @property
    def latencies(self) -> Mapping[str, int]:
        """`latency`, or its default."""
        return DEFAULT_LATENCY if self.latency is None else self.latency

    @property
    def target(self) -> Device:
        """The device that units are built for."""
        return as_device(self.device or DEFAULT_DEVICE)

    @property
    def style(self) -> Style:
        """All that settles how one unit is built."""
        tile = families()[self.target.family].multiplier
        in_logic = self.constant_multipliers == "logic"
        available = available_ram(self.target)
        return Style(self.steps_per_register, self.iterative is True, tile, in_logic, available)


def iterative_kinds(hardware: Hardware) -> frozenset[str]:
    given = hardware.iterative
    return frozenset(ITERATIVE_KINDS * given if isinstance(given, bool) else given)


def style_of(hardware: Hardware, kind: str) -> Style:
    """How a unit of this kind is built."""
    style = hardware.style
    return style._replace(iterative=style.iterative or kind in iterative_kinds(hardware))


def _iterative(given: object) -> bool | tuple[str, ...]:
    if isinstance(given, list | tuple | set | frozenset):
        kinds = {one_of(x, "an iterative kind", ITERATIVE_KINDS) for x in given}
        return tuple(x for x in ITERATIVE_KINDS if x in kinds) or False
    if given not in (True, False):
        raise ParameterError(f"iterative is True, False or a list of kinds, not {given!r}")
    return bool(given)


def _counts(given: object, what: str, least: int) -> dict[str, int]:
    if not isinstance(given, Mapping):
        raise ParameterError(f"{what} is a dict such as {{'G': 2, 'R': 3}}, not {given!r}")
    for key in given:
        if key not in KINDS and not (what == "latency" and isinstance(key, str)):
            raise ParameterError(f"{what}: {key!r} is no kind of unit; they are {', '.join(KINDS)}")
    return {key: whole(x, f"{what} of {key}", least, _MAX_CYCLES) for key, x in given.items()}
