"""help() is enough: the docstrings of public names are complete, and every example runs."""

import doctest
import importlib
import inspect
from pathlib import Path

import pytest

import rlsflow as rf
from released.freeze import returned
from support.reference import reference

ROOT = Path(__file__).parents[1]
MODULES = sorted(
    ".".join(["rlsflow", *file.relative_to(ROOT).with_suffix("").parts])
    .replace(".workbench", "")
    .removesuffix(".__init__")
    for folder in ("graphs", "blocks", "hwmodels", "scheduler", "workbench")
    for file in (ROOT / folder).rglob("*.py")
)
PUBLIC = {
    f"{module.__name__}.{name}": item
    for module in (rf, rf.blocks)
    for name, item in reference.public(module).items()
}
RETURNED = {f"{kind.__module__}.{kind.__name__}": kind for kind in reference.returned()}


def entry_gaps(item, title, wanted, allowed=()):
    said = reference.entries(reference.sections(item).get(title, ""))
    if missing := [name for name in wanted if not said.get(name)]:
        yield f"{title} lacks {', '.join(missing)}"
    if extra := [name for name in said if name not in (*wanted, *allowed)]:
        yield f"{title} has {', '.join(extra)}, which it should not"


def call_gaps(item):
    """What the docstring of a function, a method or a class fails to say about calling it."""
    yield from entry_gaps(item, "Args", [x.name for x in reference.parameters(item)])
    if inspect.isroutine(item):
        gives = str(item.__annotations__.get("return")) not in ("None", "NoReturn")
        if gives != bool(reference.sections(item).get("Returns")):
            yield "no Returns section" if gives else "a Returns section, but it returns nothing"
    elif issubclass(item, rf.Block):
        yield from entry_gaps(item, "Inputs", list(item.input_ports))
        yield from entry_gaps(item, "Outputs", list(item.output_ports))


def gaps(item, is_returned=False):
    """All that is missing from an item's docstrings. A method may inherit its docstring."""
    is_called = not is_returned and not reference.is_constant(item)
    item = type(item) if reference.is_constant(item) else item
    if not (item.__doc__ and reference.sections(item)[""]):
        yield "no docstring of its own"
    if is_called:
        yield from call_gaps(item)
    if is_returned:
        # A subclass may leave what it inherits to the docstring of its base.
        bases = [x for x in item.__mro__[1:] if x in RETURNED.values()]
        inherited = [name for base in bases for name in reference.fields(base)]
        own = [name for name in reference.fields(item) if name not in inherited]
        yield from entry_gaps(item, "Attributes", own, [*inherited, *dir(item)])
    if inspect.isclass(item):
        without = [rf.Block] * reference.is_library_block(item)
        for name, member in reference.members(item, without).items():
            if not reference.is_property(member):
                found = call_gaps(member) if reference.sections(member)[""] else ["no docstring"]
                yield from (f"{name}(): {x}" for x in found)


def fail_on(lines):
    if lines:
        pytest.fail("\n".join(["docstrings are incomplete:", *lines]), pytrace=False)


def test_public_names_are_documented():
    fail_on([f"{name}: {gap}" for name, item in PUBLIC.items() for gap in gaps(item)])


def test_returned_classes_are_documented():
    fail_on([f"{name}: {gap}" for name, kind in RETURNED.items() for gap in gaps(kind, True)])


def test_annotations_lead_to_all_that_is_returned(tmp_path):
    assert {type(x) for x in returned(tmp_path).values()} <= set(RETURNED.values())


def test_a_gap_is_seen():
    def scale(x, by=2) -> float:
        """Scales.

        Args:
            x: A number.
            gain: What it was once called.
        """

    class Bare(rf.Block):
        x = rf.Input()

    assert list(gaps(scale)) == [
        "Args lacks by",
        "Args has gain, which it should not",
        "no Returns section",
    ]
    assert {"no docstring of its own", "Inputs lacks x"} <= set(gaps(Bare))


def test_many_public_names_have_an_example():
    without = [name for name, item in PUBLIC.items() if ">>>" not in (item.__doc__ or "")]
    count = len(PUBLIC) - len(without)
    assert count >= 40, f"only {count} have an example; these have none: {', '.join(without)}"


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("name", MODULES)
def test_examples(name, tmp_path_factory, monkeypatch):
    """Each docstring runs in an empty folder, with none of its module's names."""
    runner, said = doctest.DocTestRunner(verbose=False, optionflags=doctest.ELLIPSIS), []
    for test in doctest.DocTestFinder().find(importlib.import_module(name), globs={}):
        if test.examples:
            monkeypatch.chdir(tmp_path_factory.mktemp("example"))
            runner.run(test, out=said.append)
    if runner.failures:
        pytest.fail("".join(said), pytrace=False)
