"""The printed form of a program: its steps, and then each kernel's routine once."""

from __future__ import annotations

from collections.abc import Iterable
from textwrap import indent

from rlsflow.graphs.listing import noted, spelt, written
from rlsflow.graphs.plumbing import Gather
from rlsflow.graphs.strided import Strided
from rlsflow.hwmodels.lowering.delays import shifts
from rlsflow.hwmodels.lowering.fusion import fusions
from rlsflow.hwmodels.lowering.kernels import Kernel
from rlsflow.hwmodels.lowering.program import Program, Step
from rlsflow.hwmodels.numbers.formats import Fixed, Layout


def program_listing(program: Program) -> str:
    """Q2.6 is a format of 2 integer and 6 fraction bits. Constants are raw words, by part.

    With several rates, "every 4" is a value that is made at every fourth tick.
    """

    def made(numbers: Iterable[int]) -> str:
        return ", ".join(f"v{x}: {described(x)}" for x in numbers)

    def described(value: int) -> str:
        type, format, *_ = program.values[value]
        short = f"Q{format.integer}.{format.fraction}" if isinstance(format, Fixed) else format
        stride = f" every {program.strides[value]}" if value in program.strides else ""
        return f"{type}{stride}" if type.kind == "Bool" else f"{type} {short}{stride}"

    sources = dict.fromkeys(program.inputs.values(), "input")
    sources |= {x: f"constant {written(words)}" for x, words in program.constants.items()}
    sources |= {x.value: f"state from {written(x.initial)}" for x in program.states}
    rows = [(f"{made([x])} = {what}", program.values[x].label) for x, what in sources.items()]
    kernels, fused = dict[Kernel, str](), fusions(program)
    for step in program.steps:
        kernel, operands, results, _, _, path, slices, _ = step
        if kernel:
            name = kernels.setdefault(kernel, f"{kernel.primitive.name}.{len(kernels)}")
            call = f"{name} {_reads(program, step)}"
            call += f", in the loop of v{fused[results[0]]}" if results[0] in fused else ""
        elif step.nest:
            call = f"gather {_reads(program, step)}"
        else:
            call = spelt(Gather(True, slices), operands)
            call += ", and the next block at each turn" if program.walk(step) else ""
        rows.append((f"{made(results)} = {call}", path))
    lines = {x: f", a delay line that moves by {n}" for x, n in shifts(program).items()}
    for value, source, *_ in program.states:
        rows.append(
            (f"next v{value} = v{source}{lines.get(value, '')}", program.values[value].label)
        )
    rows += [(f"output v{x}", name) for name, x in program.outputs.items()]
    return "\n\n".join([noted(f"program {program.name}", rows), *map(_kernel, kernels.items())])


def _reads(program: Program, step: Step) -> str:
    """The operands; with nested loops, as in "v1[3i + k], v2[k] for i < 2, k < 3"."""
    if not step.nest:
        return ", ".join(f"v{x}" for x in step.operands)
    bounds, reads = step.nest
    letters = "ij"[: len(bounds) - 1] + "k" if step.kernel and step.kernel.finish else "ij"

    def indexed(value: int, read: Strided) -> str:
        terms = [
            f"{n}{x}" if n != 1 else x for n, x in zip(read.strides, letters, strict=False) if n
        ]
        index = " + ".join([str(read.start), *terms] if read.start or not terms else terms)
        return (
            f"v{value}[{index.replace('+ -', '- ')}]"
            if program.values[value].type.length
            else f"v{value}"
        )

    loops = (f"{x} < {n}" for x, n in zip(letters, bounds, strict=False))
    return f"{', '.join(map(indexed, step.operands, reads))} for {', '.join(loops)}"


def _kernel(entry: tuple[Kernel, str]) -> str:
    def fractions(layouts: Iterable[Layout]) -> str:
        return ", ".join(str(slot.fraction) for layout in layouts for slot in layout)

    kernel, name = entry
    lines = [str(kernel.routine)]
    if kernel.routine.input_spans[0].float_bits == 0:
        taken, given = fractions(kernel.operands), fractions(kernel.results)
        lines.insert(0, f"# fraction bits: {taken} -> {given}")
    if kernel.finish:
        lines += ["# then, on the sums of those terms:", str(kernel.finish)]
    if kernel.flags:
        lines[-1] += f"  # ending with the flags: {', '.join(map(repr, kernel.flags))}"
    return f"kernel {name} for {spelt(kernel.primitive)}\n" + indent("\n".join(lines), "  ")
