"""Lets an object show itself in a notebook."""

import importlib


class Shown:
    """A base class that gives an object its picture or table in Jupyter."""

    def _repr_html_(self) -> str | None:
        # Views are the top layer, so they are looked up only when a notebook asks.
        html: str | None = importlib.import_module("rlsflow.views.notebook").html(self)
        return html
