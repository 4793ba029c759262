"""Runs the verifiers between the compiler's passes."""

from collections import Counter

from rlsflow.graphs.verify import verify_netlist
from rlsflow.hwmodels.lowering import lower, rates
from rlsflow.hwmodels.lowering.verify import verify_program
from rlsflow.hwmodels.numbers.verify import verify_routine
from rlsflow.hwmodels.units import pipeline
from rlsflow.scheduler.binding.verify import verify_tasks
from rlsflow.scheduler.compact import problem as compact
from rlsflow.scheduler.engines.native import compiled, translation
from rlsflow.scheduler.modulo import building as modulo

# Where a pass is called, its name, and the verifiers of its first argument and of its result. One
# that returns nothing has changed its argument. Tables and schedules are always verified.
PASSES = [
    (lower, "_Lowering", verify_netlist, None),
    (lower, "merge_copies", verify_program, verify_program),
    (rates, "add_strides", None, verify_program),
    (compiled, "prepared", None, verify_program),
    (translation, "with_serial_steps", None, verify_routine),
    (modulo, "expand", None, verify_tasks),
    (modulo, "trim", None, verify_tasks),
    (modulo, "generalise", None, verify_tasks),
    (compact, "expand", None, verify_tasks),
    (compact, "trim", None, verify_tasks),
    (compact, "_unified", None, lambda problem: verify_tasks(problem.graph)),
    (pipeline, "with_serial_steps", None, verify_routine),
    (pipeline, "with_tiles", None, verify_routine),
]


def verify_between_passes(patch):
    """Wraps each pass by `patch(module, name, wrapped)`. Returns a count of the calls of each."""
    calls = Counter()

    def wrapped(name, run, before, after):
        def verified(given, *others, **named):
            calls[name] += 1
            if before:
                before(given)
            result = run(given, *others, **named)
            if after:
                after(given if result is None else result)
            return result

        return verified

    for module, name, before, after in PASSES:
        patch(module, name, wrapped(name, getattr(module, name), before, after))
    return calls
