import dataclasses
import inspect
import pydoc
import subprocess
import sys

import pytest

import rlsflow as rf
from rlsflow.graphs.docstrings import entries, sections
from rlsflow.graphs.parameters import Parameters


class Base(rf.Block):
    """Scales.

    Args:
        level: A keyword.
        gain: The factor,
            on two lines: both.

    Inputs:
        x: In.

    Outputs:
        y: Out.
        spare: Also out.

    Examples:
        >>> "base"
        'base'
    """

    level: int = dataclasses.field(default=0, kw_only=True)
    gain: float = 1.0

    x = rf.Input()
    y = rf.Output()
    spare = rf.Output()


class Child(Base):
    """Scales and shifts.

    Its formula is

        y = gain x + offset

    Args:
        offset: The shift.

    Outputs:
        y: Shifted.

    Examples:
        >>> "child"
        'child'
    """

    offset: float = 0.0


def documented(cls, title):
    """The entries of one section, without the `name` that every block has."""
    found = entries(sections(inspect.getdoc(cls)).get(title, ""))
    return {name: text for name, text in found.items() if name != "name"}


def test_entries_are_inherited_in_the_order_of_the_signature():
    assert list(documented(Child, "Args").items()) == [
        ("gain", "The factor, on two lines: both."),
        ("offset", "The shift."),
        ("level", "A keyword."),
    ]
    assert documented(Child, "Inputs") == {"x": "In."}


def test_an_own_entry_wins():
    assert documented(Child, "Outputs") == {"y": "Shifted.", "spare": "Also out."}
    assert documented(Base, "Outputs")["y"] == "Out."


def test_sections_are_in_order_and_the_rest_is_not_inherited():
    found = sections(Child.__doc__)
    assert list(found) == ["", "Args", "Inputs", "Outputs", "Examples"]
    assert found[""] == "Scales and shifts.\n\nIts formula is\n\n    y = gain x + offset"
    assert found["Examples"] == ">>> \"child\"\n'child'"
    assert "Args:\n    gain: The factor,\n        on two lines: both.\n" in inspect.getdoc(Child)


def test_ports_are_in_the_order_of_a_call():
    class More(Base):
        """More.

        Inputs:
            a: Second.
        """

        a = rf.Input()

    assert list(documented(More, "Inputs")) == list(More.input_ports) == ["x", "a"]


def test_what_a_subclass_has_dropped_is_not_inherited():
    class Less(Base):
        gain: float = dataclasses.field(default=1.0, init=False)
        spare = None
        x = rf.Output()

    assert list(documented(Less, "Args")) == ["level"]
    assert list(documented(Less, "Outputs")) == ["y"]
    assert "Inputs" not in sections(Less.__doc__)


def test_the_nearest_written_entry_wins_in_a_diamond():
    class Plain(Base):
        pass

    class Both(Plain, Child):
        pass

    assert documented(Both, "Outputs")["y"] == "Shifted."


def test_a_plain_mixin_gives_its_entries():
    class Enabled:
        """Has an enable.

        Inputs:
            enable: Whether to run.
        """

        enable = rf.Input(rf.Bool)

    class Mixed(Enabled, Base):
        pass

    assert documented(Mixed, "Inputs") == {"x": "In.", "enable": "Whether to run."}


def test_a_keyword_of_the_root_class_reaches_all():
    class Root(Parameters):
        """Root.

        Args:
            name: Its name.
        """

        name: str | None = dataclasses.field(default=None, kw_only=True)

    class Leaf(Root):
        """Leaf."""

    assert Leaf.__doc__ == "Leaf.\n\nArgs:\n    name: Its name."


def test_a_class_without_a_docstring_keeps_the_made_up_one():
    class Bare(Child):
        pass

    assert Bare.__doc__.startswith("Bare(")
    assert documented(Bare, "Args") == documented(Child, "Args")


@pytest.mark.parametrize(
    "doc",
    [
        "",
        " \n\t\n",
        "Args:",
        "Args:\n    gain: On the first line.",
        "\n    Args:\n        gain: No summary.\n    ",
        "Odd.\n\nArgs:\n        deep\n    no colon\n    *rest: \\1 {x} %s\n    : λ\n\nAfterwards.",
        "Twice.\n\nArgs:\n\tgain: One.\n\nArgs:\n\tgain: Two.\n\nNotes:\n\tKept.",
        "Windows.\r\n\r\nArgs:\r\n    gain: Text.\r\n",
        "Numpy.\n\nParameters\n----------\ngain : float\n    Text.",
    ],
)
def test_odd_text_loses_no_word(doc):
    odd = type("Odd", (Base,), {"__doc__": doc})
    assert set(doc.split()) <= set(odd.__doc__.split())
    assert documented(odd, "Inputs") == {"x": "In."}


def test_entries_may_have_types_and_another_indent():
    doc = "Typed.\n\nArgs:\n  gain (float): Mine,\n    all mine."
    typed = type("Typed", (Base,), {"__doc__": doc})
    assert documented(typed, "Args") == {"gain": "Mine, all mine.", "level": "A keyword."}


def test_no_docstring_has_no_sections():
    assert (sections(None), entries("")) == ({"": ""}, {})


def test_help_shows_what_a_library_filter_inherits():
    page = pydoc.render_doc(rf.blocks.Rls, renderer=pydoc.plaintext)
    assert all(f" {x}: " in page for x in ("orders", "kautz", "forgetting", "u", "weights"))


def test_it_works_with_docstrings_stripped():
    code = "import rlsflow as rf; print(rf.blocks.Rls(2).size, 'Args:' in rf.blocks.Rls.__doc__)"
    done = subprocess.run([sys.executable, "-B", "-OO", "-c", code], capture_output=True, text=True)
    assert done.stdout.split() == ["2", "False"], done.stderr
