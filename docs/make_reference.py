"""Writes the manual's generated pages. With rlsflow installed, run:

    python docs/make_reference.py

reference.md and blocks.md come from the docstrings and signatures as they are at run time, and
index.md, the home page of the site, from the README.
"""

import dataclasses
import inspect
import re
import sys
import textwrap
from collections.abc import Iterable, Iterator, Mapping
from functools import cached_property, reduce
from pathlib import Path
from types import ModuleType
from typing import Any

import rlsflow as rf
from rlsflow.blocks.catalogue import FILTERS
from rlsflow.graphs import docstrings
from rlsflow.graphs.docstrings import entries

DOCS = Path(__file__).resolve().parent
COMMAND = "python docs/make_reference.py"

# A name goes under the longest of these that its module starts with. Titles keep this order.
TASKS = {
    "rlsflow.graphs": "Graphs and blocks",
    "rlsflow.graphs.functions": "Operations on signals",
    "rlsflow.graphs.scanning": "Operations on signals",
    "rlsflow.scheduler.run": "Simulation",
    "rlsflow.hwmodels": "Number formats and rotators",
    "rlsflow.studies.sizing": "Word lengths",
    "rlsflow.studies.sizing_result": "Word lengths",
    "rlsflow.hwmodels.hardware": "Schedules and estimates",
    "rlsflow.hwmodels.devices": "Schedules and estimates",
    "rlsflow.scheduler": "Schedules and estimates",
    "rlsflow.studies.exploration": "Schedules and estimates",
    "rlsflow.export": "Verilog export",
    "rlsflow.studies": "Monte Carlo studies",
    "rlsflow.views": "Diagrams and reports",
    "rlsflow.signals": "Signal files",
    "rlsflow.preparation": "Preparing recordings",
    "rlsflow.regression": "Regression records",
    "rlsflow.graphs.errors": "Errors and warnings",
    "rlsflow": "Other names",
}
FAMILIES = {
    "rlsflow.blocks.basics": "Basics",
    "rlsflow.blocks.sources": "Sources and channels",
    "rlsflow.blocks.channels": "Sources and channels",
    "rlsflow.blocks.lattice": "The modular QR lattice",
    "rlsflow.blocks.lattice.block": "The block lattice",
    "rlsflow.blocks.lattice.feedback": "The error-feedback lattice",
    "rlsflow.blocks.direct": "RLS, QR-RLS and LMS",
    "rlsflow.blocks.adaptive": "RLS, QR-RLS and LMS",
    "rlsflow.blocks.triangle": "Triangular arrays",
    "rlsflow.blocks.fast": "The fast filters",
    "rlsflow.blocks.orthonormal": "Orthonormal bases",
    "rlsflow": "Other blocks",
}
REFERENCE = """# Python reference

Every name of `import rlsflow as rf`, with the classes of the objects that its functions return.
The filters and their parts are in [the block library](blocks.md). `help()` gives the same text."""
BLOCKS = """# The block library

Every name of `rlsflow.blocks`. A block is made with its parameters, and then called with signals
for its inputs, as in `rf.blocks.Delay(2)(x).y`; or it is given as it is to `rf.simulate` and the
[other functions](reference.md). [Choosing a filter](filters.md) compares the whole filters, and
[Writing a block](writing-blocks.md#types) explains the types of ports. An optional output is left
out of a bare block's results until `outputs=` asks for it."""


# What there is to document. tests/test_docstrings.py checks the same things.


def public(module: ModuleType) -> dict[str, Any]:
    """The module's functions, classes and constants, by name."""
    items = {name: getattr(module, name) for name in sorted(module.__all__)}
    return {name: x for name, x in items.items() if not inspect.ismodule(x)}


def is_ours(item: object) -> bool:
    return isinstance(item, type) and item.__module__.startswith("rlsflow.")


def is_constant(item: object) -> bool:
    """Whether it is an instance, such as `Real`, which its class's docstring describes."""
    return not (inspect.isclass(item) or inspect.isroutine(item))


def is_library_block(item: object) -> bool:
    return isinstance(item, type) and issubclass(item, rf.Block) and item is not rf.Block


def is_property(item: object) -> bool:
    return isinstance(item, property | cached_property)


def members(kind: type, without: Iterable[type] = ()) -> dict[str, Any]:
    """The public methods and properties of a class, but for those of the classes `without`."""
    bases = reversed([x for x in kind.__mro__ if is_ours(x)])
    names = {name for base in bases for name in vars(base) if not name.startswith("_")}
    found = {name: getattr(kind, name) for name in sorted(names)}
    return {
        name: x
        for name, x in found.items()
        if (inspect.isfunction(x) or inspect.ismethod(x) or is_property(x))
        and not any(hasattr(base, name) for base in without)
        and name not in fields(kind)  # whose default may be a function
    }


def fields(kind: type) -> dict[str, str]:
    """The annotation of each public attribute that a class declares."""
    bases = reversed([x for x in kind.__mro__ if is_ours(x)])
    declared = {k: str(x) for base in bases for k, x in inspect.get_annotations(base).items()}
    return {k: x for k, x in declared.items() if not k.startswith("_") and "ClassVar" not in x}


def returned() -> list[type]:
    """The classes, with no public name, of what public functions return.

    From those it goes on to what their methods return, what they hold lists of, and the
    subclasses in which they may come.
    """

    def named(annotation: object, user: Any) -> list[type]:
        # typing.get_type_hints would fail on names that are imported for type checkers alone.
        module, names = sys.modules[user.__module__], re.findall(r"[\w.]+", str(annotation))
        found: list[Any] = [
            reduce(lambda x, part: getattr(x, part, module), name.split("."), module)
            for name in names
        ]
        return list(filter(is_ours, found))

    def results(items: Iterable[Any]) -> list[type]:
        functions = filter(inspect.isfunction, items)
        return [kind for x in functions for kind in named(x.__annotations__.get("return"), x)]

    items = [*public(rf).values(), *public(rf.blocks).values()]
    known = [type(x) if is_constant(x) else x for x in items]
    found, pending = [], results(items)
    while pending:
        kind = pending.pop(0)
        if kind not in found and not any(kind in getattr(x, "__mro__", ()) for x in known):
            found.append(kind)
            lists = re.findall(r"list\[[\w.]+\]", " ".join(fields(kind).values()))
            pending += results(members(kind).values()) + named(lists, kind)
            subclasses: list[type] = kind.__subclasses__()
            pending += [x for x in subclasses if is_ours(x)]
    return sorted(found, key=lambda x: x.__name__)


class Function:
    """Stands for a default that is a function, which would print with its address."""

    def __repr__(self) -> str:
        return "<function>"


def parameters(item: Any) -> list[inspect.Parameter]:
    """What a caller gives to a function, a method or a class, without the annotations."""
    if isinstance(item, type) and issubclass(item, BaseException):
        return []
    made = dataclasses.fields(item) if dataclasses.is_dataclass(item) else ()
    fresh = {x.name: x.default_factory() for x in made if callable(x.default_factory)}
    found = []
    for name, x in inspect.signature(item).parameters.items():
        default = Function() if inspect.isroutine(x.default) else fresh.get(name, x.default)
        found.append(x.replace(annotation=x.empty, default=default))
    return [x for x in found if x.name != "self"]


def sections(item: object) -> dict[str, str]:
    """The prose of a docstring under "", and the dedented body of each section under its title."""
    found = docstrings.sections(inspect.getdoc(item))
    is_made_up = isinstance(item, type) and found[""].startswith(f"{item.__name__}(")
    return found | {"": ""} if is_made_up else found  # as dataclass does, for a class with none


# Markdown that a git host and MkDocs read alike.


def inline(text: str) -> str:
    """One line, in which only `code` is markup."""
    parts = re.split(r"(`[^`]*`)", " ".join(text.split()))
    markup = r"[\\*]|\b_|_\b|(?<=\])\(|^[#>]"
    parts[::2] = [re.sub(markup, r"\\\g<0>", x).replace("<", "&lt;") for x in parts[::2]]
    return "".join(parts)


def fenced(language: str, text: str) -> str:
    return f"```{language}\n{text}\n```"


def paragraphs(text: str) -> Iterator[str]:
    """Indented paragraphs are formulas, and keep their layout."""
    for indented, plain in re.findall(r"( .*(?:\n+ .*)*)|(.+(?:\n.+)*)", text):
        if indented:
            yield fenced("text", textwrap.dedent(indented))
        elif plain.startswith("- "):
            yield "\n".join(map(inline, re.split(r"\n(?=- )", plain)))
        else:
            yield inline(plain)


def table(head: list[str], rows: list[list[str]]) -> Iterator[str]:
    """A table without its empty columns; or nothing, if it has no rows."""

    def cell(text: str) -> str:
        # The two readers differ on an escaped bar between backticks, but agree on HTML.
        parts = re.split(r"`([^`]*)`", text)
        parts[1::2] = [f"<code>{inline(x)}</code>" if "|" in x else f"`{x}`" for x in parts[1::2]]
        return "".join(parts).replace("|", "&#124;")

    kept = [i for i in range(len(head)) if any(row[i] for row in rows)]
    lines = [f"| {' | '.join(cell(row[i]) for i in kept)} |" for row in (head, *rows)]
    if rows:
        yield "\n".join([lines[0], "|---" * len(kept) + "|", *lines[1:]])


def anchor(heading: str) -> str:
    return re.sub(r"[^\w\- ]", "", heading).lower().replace(" ", "-")


# The pages.


def signature(name: str, item: Any) -> str:
    """The call as it is written, on several lines if it is long."""
    text = str(inspect.Signature(parameters(item)))
    if len(name + text) > 80:
        lines = textwrap.fill(text[1:-1], 76, break_long_words=False, break_on_hyphens=False)
        text = f"(\n{textwrap.indent(lines, '    ')},\n)"
    return fenced("text", name + text)


def ports(block: type[rf.Block], doc: Mapping[str, str]) -> Iterator[str]:
    def kind(port: rf.Input | rf.Output) -> str:
        if port.declared is None:
            return "any"
        return "set by the parameters" if callable(port.declared) else f"`{port.declared}`"

    def if_open(port: rf.Input) -> str:
        if port.optional:
            return "not built"
        return "" if port.default is None else f"`{port.default!r}`"

    said = {k: inline(x) for k, x in entries(doc.get("Inputs", "")).items()}
    rows = [
        [f"`{name}`", kind(x), if_open(x), said.get(name, "")]
        for name, x in block.input_ports.items()
    ]
    yield from table(["Input", "Type", "If left open", "Meaning"], rows)
    said = {k: inline(x) for k, x in entries(doc.get("Outputs", "")).items()}
    rows = [
        [f"`{name}`", kind(x), "yes" * x.optional, said.get(name, "")]
        for name, x in block.output_ports.items()
    ]
    yield from table(["Output", "Type", "Optional", "Meaning"], rows)


def described(item: Any, call: str, links: Mapping[str, str]) -> Iterator[str]:
    """A docstring as Markdown.

    `call` is the name by which users call the item, if they do. `links` lead to classes, by name.
    """
    doc = sections(item)
    if call:
        yield signature(call, item)
    yield from paragraphs(doc[""])
    said = entries(doc.get("Args", ""))
    rows = [
        [f"`{x.name}`", "" if x.default is x.empty else f"`{x.default!r}`", inline(said[x.name])]
        for x in (parameters(item) if call else [])
        if x.name in said
    ]
    yield from table(["Parameter", "Default", "Meaning"], rows)
    if is_library_block(item):
        yield from ports(item, doc)
    held = entries(doc.get("Attributes", ""))
    yield from table(["Attribute", "Meaning"], [[f"`{k}`", inline(x)] for k, x in held.items()])
    if "Returns" in doc:
        words = re.findall(r"\w+", str(item.__annotations__.get("return")))
        kinds = ", ".join(links[x] for x in words if x in links)
        yield f"**Returns** {kinds}".strip() + ": " + "\n\n".join(paragraphs(doc["Returns"]))
    for name, text in entries(doc.get("Raises", "")).items():
        yield f"**Raises** `{name}`: {inline(text)}"
    for part in filter(None, doc.get("Examples", "").split("\n\n")):
        yield from [fenced("pycon", part)] if ">>>" in part else paragraphs(part)


@dataclasses.dataclass
class Topic:
    """What has a heading: a function, a class, or the class of some constants."""

    names: list[str]
    item: Any
    prefix: str = ""
    """What users write before the name to call it. Empty if they do not."""
    is_returned: bool = False

    @property
    def is_class(self) -> bool:
        return inspect.isclass(self.item) and self.names == [self.item.__name__]

    @property
    def order(self) -> tuple[bool, bool, str, bool]:
        """Whole filters come before their parts, and what is returned comes last."""
        is_part = self.item not in FILTERS.values()
        return self.is_returned, is_part, self.names[0].lower(), self.is_class

    @property
    def heading(self) -> str:
        # "class" keeps the anchors of `Scenario` and `scenario` apart.
        word = "class " if self.is_class and not is_library_block(self.item) else ""
        return word + ", ".join(f"`{x}`" for x in self.names)

    @property
    def link(self) -> str:
        return f"[{self.heading.removeprefix('class ')}](#{anchor(self.heading)})"


def topics(module: ModuleType, prefix: str) -> list[Topic]:
    found: dict[object, Topic] = {}
    for name, x in public(module).items():
        topic = Topic([], type(x)) if is_constant(x) else Topic([], x, prefix)
        found.setdefault(topic.item, topic).names.append(name)
    return list(found.values())


def article(topic: Topic, others: list[Topic]) -> Iterator[str]:
    item, name = topic.item, topic.names[0]
    yield f"### {topic.heading}"
    links = {x.item.__name__: x.link for x in others if x.is_class}
    yield from described(item, topic.prefix and topic.prefix + name, links)
    if inspect.isfunction(item):
        return
    bases = [x for x in others if x.item in item.__mro__[1:]]
    if bases:
        yield f"It also has the members of {' and '.join(x.link for x in bases)}."
    without = [rf.Block] if is_library_block(item) else [x.item for x in bases]
    found = {k: x for k, x in members(item, without).items() if sections(x)[""]}
    rows = [[f"`{k}`", inline(sections(x)[""])] for k, x in found.items() if is_property(x)]
    yield from table(["Property", "Meaning"], rows)
    for key, method in found.items():
        if not is_property(method):
            yield f"#### `{item.__name__}.{key}`"
            yield from described(method, key, links)


def page(introduction: str, titles: Mapping[str, str], listed: list[Topic]) -> str:
    groups: dict[str, list[Topic]] = {title: [] for title in titles.values()}
    for topic in sorted(listed, key=lambda x: x.order):
        starts = [x for x in titles if f"{topic.item.__module__}.".startswith(f"{x}.")]
        groups[titles[max(starts, key=len)]].append(topic)
    index, body = [], []
    for title, group in groups.items():
        if group:
            named = ", ".join(x.link for x in group if not x.is_returned)
            given = ", ".join(x.link for x in group if x.is_returned)
            index.append([f"[{title}](#{anchor(title)})", named, given])
            body += [f"## {title}", *(part for x in group for part in article(x, listed))]
    note = f"This page is generated from the docstrings by `{COMMAND}`."
    parts = [introduction, note, *table(["Topic", "Names", "Returned objects"], index), *body]
    return "\n\n".join(parts) + "\n"


def pages() -> dict[str, str]:
    """The text of each generated page, by its file name."""
    results = [Topic([x.__name__], x, is_returned=True) for x in returned()]
    readme = (DOCS.parent / "README.md").read_text("utf-8").replace("](docs/", "](")
    notation = inline(str(rf.blocks.__doc__).split("\n\n")[-1])  # which the formulas rely on
    return {
        "index.md": f"{readme}\n<!-- This page is generated from README.md by `{COMMAND}`. -->\n",
        "reference.md": page(REFERENCE, TASKS, topics(rf, "rf.") + results),
        "blocks.md": page(f"{BLOCKS}\n\n{notation}", FAMILIES, topics(rf.blocks, "rf.blocks.")),
    }


if __name__ == "__main__":
    for file, text in pages().items():
        (DOCS / file).write_text(text, "utf-8", newline="\n")
