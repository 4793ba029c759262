"""The options that several commands share. Each group arrives in a command's `**options`."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeVar

import click

Options = dict[str, Any]
_Command = TypeVar("_Command", bound=Callable[..., Any])


class ListOf(click.ParamType):  # type: ignore[type-arg, unused-ignore]
    """Values with commas between."""

    def __init__(self, item: Callable[[str], object], example: str) -> None:
        self.item, self.name = item, example

    def get_metavar(self, param: click.Parameter, ctx: click.Context) -> str:
        return self.name

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        if value == "unlimited" and self.item is _count:
            return ()
        try:
            return (
                tuple(self.item(x.strip()) for x in value.split(","))
                if isinstance(value, str)
                else value
            )
        except ValueError:
            self.fail(f"{value!r} is not a list such as {self.name}", param, ctx)


class ForPort(click.ParamType):  # type: ignore[type-arg, unused-ignore]
    """PORT=VALUE, as a pair. Where the port may be left out, it is then ""."""

    def __init__(self, value: Callable[[str], object], form: str) -> None:
        self.value, self.name = value, form

    def get_metavar(self, param: click.Parameter, ctx: click.Context) -> str:
        return self.name

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        port, _, text = value.rpartition("=")
        try:
            if not text or not (port or self.name.startswith("[")):
                raise ValueError(value)
            return port, self.value(text)
        except ValueError:
            self.fail(f"{value!r} is not of the form {self.name}", param, ctx)


def _by_port(ctx: click.Context, param: click.Parameter, pairs: Any) -> dict[str, Any]:
    ports = [port for port, _ in pairs]
    if twice := [port or "all ports" for port in ports if ports.count(port) > 1]:
        raise click.BadParameter(f"it is given twice for {twice[0]}", ctx, param)
    return dict(pairs)


def port_option(flag: str, value: Callable[[str], object], form: str, help: str) -> Any:
    """An option that is given once for each port, and arrives as a dict."""
    return click.option(
        flag, type=ForPort(value, form), multiple=True, callback=_by_port, help=help
    )


def _delay(text: str) -> str | tuple[int, ...]:
    return text if text == "auto" else tuple(map(int, text.split(",")))


def _count(text: str) -> tuple[str, int]:
    name, _, count = text.rpartition("=")
    if not name:
        raise ValueError(text)
    return name.strip(), int(count)


def _pole(text: str) -> complex:
    return complex(text.replace("i", "j"))


def _numbers(text: str) -> object:
    """One number, or a list with commas between."""
    numbers = [_pole(x) for x in text.split(",")]
    values = [x if x.imag else x.real for x in numbers]
    return values if len(values) > 1 else values[0]


def together(*options: Callable[[Any], Any]) -> Callable[[_Command], _Command]:
    def decorate(command: _Command) -> _Command:
        for option in reversed(options):
            command = option(command)
        return command

    return decorate


parameters = together(
    click.option("--orders", type=ListOf(int, "6,3,2"), help="Taps of each channel."),
    click.option(
        "--poles", type=ListOf(_pole, "0.5,0.3+0.4j"), help="Poles of an orthonormal basis."
    ),
    click.option(
        "--repeat", type=click.IntRange(1, 1 << 20), help="Take the poles this many times."
    ),
    click.option("--features", type=int, help="Take u, with so many columns, as the regressor."),
    click.option("--kautz", is_flag=True, default=None, help="A real basis from conjugate pairs."),
    click.option("--forgetting", type=float, help="The forgetting factor λ.  [default: 0.99]"),
    click.option("--delta", type=float, help="The regularisation δ.  [default: 0.01]"),
    click.option(
        "--initial-weights", metavar="FILE[:SELECT]", help="A column of weights to start from."
    ),
    port_option("--raw-type", str, "[PORT=]TYPE", "Read files as raw samples, such as ci16_le."),
    port_option("--word-type", str, "[PORT=]TYPE", "Read integers as words, such as s16.11."),
    port_option("--radix", int, "[PORT=]R", "The radix of words in text: 2, 8, 10 or 16."),
    port_option("--channels", int, "[PORT=]N", "Interleaved channels in raw files."),
    click.option("--start", type=click.Choice(["exact", "plain"]), help="A lattice's start."),
    click.option("--step", type=float, help="Of lms and nlms.  [default: 0.01, 0.5]"),
    click.option("--update-delay", type=int, help="Of lms and nlms: adapt so many samples late."),
    click.option(
        "--pipelined", is_flag=True, default=None, help="The lattice or qr-rls from leaky sums."
    ),
    click.option("--rank", type=int, help="The rank of fast-array: 2 or 3."),
    click.option(
        "--stabilise/--no-stabilise", default=None, help="Rescue a fast filter.  [default: on]"
    ),
    click.option(
        "--feedback/--no-feedback", default=None, help="Error feedback in ftf.  [default: on]"
    ),
    click.option(
        "--backup/--no-backup", default=None, help="An NLMS behind a fast filter.  [default: on]"
    ),
    click.option(
        "--rescue-tolerance", "tolerance", type=float, help="When a fast filter restarts."
    ),
    click.option("--real", is_flag=True, help="Real data, where no signal says otherwise."),
    click.option(
        "--controls",
        type=ListOf(str, "adapt,reset"),
        help="Controls to build, besides those of -i.",
    ),
    click.option("--outputs", type=ListOf(str, "NAME,..."), help="Ports, or paths of signals."),
)
design = together(click.argument("graph"), parameters)
rounding = click.option(
    "--rounding", type=click.Choice(["nearest", "even", "truncate"]), help="[default: nearest]"
)
rotator = together(
    click.option(
        "--rotator", type=click.Choice(["exact", "newton", "cordic"]), help="[default: exact]"
    ),
    click.option("--steps", type=int, help="Steps of the Newton or CORDIC rotator."),
    click.option("--guard-bits", type=int, help="Extra bits inside the Newton or CORDIC rotator."),
)
arithmetic = together(
    click.option("--word", type=int, help="Fixed point of this many bits.  [default: float64]"),
    click.option("--integer", type=int, help="Its integer bits, with the sign."),
    rounding,
    click.option("--overflow", type=click.Choice(["saturate", "wrap"]), help="[default: saturate]"),
    click.option("--float32", is_flag=True, help="Single precision."),
    click.option("--formats", metavar="FILE", help="Formats that `size` saved."),
    rotator,
)
build = together(
    click.option("--device", metavar="NAME", help="An FPGA such as lfe5u-85f, or a JSON file."),
    click.option("--clock", type=float, help="Your clock in Hz, in place of the estimated one."),
    click.option("--streams", type=int, default=1, help="Independent signals taking turns."),
    click.option("--steps-per-register", type=int, default=1, help="Adders in a pipeline stage."),
    click.option("--iterative", is_flag=True, help="One CORDIC or divider step, used over again."),
    click.option("--iterative-kinds", type=ListOf(str, "G,D"), help="The same, for these alone."),
    click.option(
        "--memory",
        type=click.Choice(["auto", "ram", "registers"]),
        default="auto",
        help="Where words are kept.  [default: auto]",
    ),
    click.option("--constant-multipliers", type=click.Choice(["dsp", "logic"]), default="dsp"),
)
hardware = together(
    arithmetic,
    build,
    click.option("--units", type=ListOf(_count, "G=2,R=3"), help="Limits by kind, or 'unlimited'."),
    click.option("--rate", type=float, help="Samples a second to reach, on a device."),
    click.option("--latency", type=ListOf(_count, "G=12,R=4"), help="Rotation level: cycles."),
    click.option("--interval", type=ListOf(_count, "G=12"), help="Rotation level: not pipelined."),
)
inputs = together(
    click.option(
        "-i",
        "--input",
        "inputs",
        multiple=True,
        metavar="PORT=FILE[:SELECT]",
        help="A signal. SELECT is columns (6,7,8 or names; I+jQ for a pair), or a variable. "
        "A port given again gets more channels; each column of d gets a filter.",
    ),
    port_option(
        "--delay",
        _delay,
        "PORT=N|N,M,...|auto",
        "Zeros in front of a port, or of each of its channels. auto puts the filter over the path.",
    ),
    click.option(
        "--complete-rows", is_flag=True, help="Adapt only once no tap holds zeros that pad."
    ),
    port_option("--phases", int, "PORT=N", "Split an oversampled signal into N channels."),
    click.option("--remove-mean", is_flag=True, help="Take the mean off each channel of data."),
    click.option("--scale", type=float, help="Multiply all data by this; about ±1 is best."),
    click.option("--trim", is_flag=True, help="Cut the signals to the shortest."),
    click.option("--sample-rate", type=float, help="In Hz, whatever the files say."),
    click.option("--weights", metavar="FILE", help="Save the last weights: NPZ, CSV, MAT or WAV."),
)
seed = click.option("--seed", default=0, show_default=True, help="Picks a test bench's noise.")
samples = together(
    click.option("--samples", type=click.IntRange(1), help="Of a test bench that needs no -i."),
    seed,
)
runs = click.option("--runs", type=click.IntRange(1), help="Each with noise of its own.")
interface = together(
    click.option(
        "--interface",
        type=click.Choice(["plain", "axi"]),
        default="plain",
        show_default=True,
        help="A port for each word, or an AXI core.",
    ),
    port_option(
        "--register",
        _numbers,
        "INPUT=VALUE",
        "AXI: an input as a register, with its value after a reset.",
    ),
    click.option(
        "--streamed",
        type=ListOf(str, "adapt,..."),
        help="AXI: controls that come with each sample.",
    ),
    click.option(
        "--readback",
        type=ListOf(str, "PATH,..."),
        help="AXI: states to read back, or none.  [default: weights]",
    ),
)
