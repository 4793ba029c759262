"""Reads Google-style docstrings, and gives a block the entries that its bases have written."""

import inspect
import re
import textwrap
from typing import Any

_TITLES = "Args|Inputs|Outputs|Attributes|Returns|Raises|Examples?"
_SECTION = re.compile(rf"\n*^({_TITLES}): *$((?:\n+ .*)*)", re.M)
_ENTRY = re.compile(r"^(?=.)(\**(\w*).*(?:\n+ .*)*)", re.M)  # all of an entry, and its name


def sections(doc: str | None) -> dict[str, str]:
    r"""Split a docstring into its sections.

    A section is a line with one of `_TITLES` and a colon, and the indented lines after it.
    Any other text is prose.

    Args:
        doc: A docstring, as written or as `inspect.getdoc` gives it, or None.

    Returns:
        The prose under the key "", then the dedented body of each section under its title.

    Examples:
        >>> from rlsflow.graphs.docstrings import sections
        >>> sections("Scales.\n\nArgs:\n    gain: The factor.")
        {'': 'Scales.', 'Args': 'gain: The factor.'}
    """
    text = inspect.cleandoc(doc or "")
    found = {"": _SECTION.sub("", text).strip()}
    for title, body in _SECTION.findall(text):
        found[title] = (found.get(title, "") + textwrap.dedent(body)).strip("\n")
    return found


def entries(body: str) -> dict[str, str]:
    r"""Split a section into its `name: text` entries.

    Args:
        body: The body of a section, as `sections` gives it.

    Returns:
        The text of each entry, joined into one line, by name.

    Examples:
        >>> from rlsflow.graphs.docstrings import entries
        >>> entries("a: The first\n    term.\nb: The second.")
        {'a': 'The first term.', 'b': 'The second.'}
    """
    return {name: " ".join(x.partition(":")[2].split()) for x, name in _ENTRY.findall(body)}


def inherit_entries(cls: type[Any]) -> None:
    """Complete `cls.__doc__` with the Args, Inputs and Outputs entries of its bases.

    The nearest class that has written an entry wins. A parameter is inherited if the constructor
    takes it, and a port if its name still holds the same kind of port. Entries are put in the order
    of the signature, or of the ports, and these three sections come straight after the prose.

    Args:
        cls: A dataclass, which has its `__init__` and always has a docstring.
    """
    cls._own_sections = own = sections(str(cls.__doc__))  # so that no copy hides a nearer entry
    bases = {x: vars(x).get("_own_sections") or sections(str(x.__doc__)) for x in cls.__mro__[1:]}
    members = {name: x for base in reversed(cls.__mro__) for name, x in vars(base).items()}
    arguments, bodies = inspect.signature(cls.__init__).parameters, {}
    for title in ("Args", "Inputs", "Outputs"):
        found = _ENTRY.findall(own.get(title, ""))
        for base, written in bases.items():
            for text, name in _ENTRY.findall(written.get(title, "")):
                is_same_kind = isinstance(members.get(name), type(getattr(base, name, ...)))
                is_kept = name in arguments if title == "Args" else is_same_kind
                if is_kept and all(name != known for _, known in found):
                    found.append((text, name))
        order = [*(arguments if title == "Args" else members), *(name for _, name in found)]
        bodies[title] = "\n".join(x[0] for x in sorted(found, key=lambda x: order.index(x[1])))
    bodies |= {title: body for title, body in own.items() if title and title not in bodies}
    parts = [f"{title}:\n{textwrap.indent(x, '    ')}" for title, x in bodies.items() if x]
    cls.__doc__ = "\n\n".join([own[""], *parts])
