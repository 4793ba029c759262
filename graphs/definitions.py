"""The way in which primitives and operators are defined: one small class each."""

from __future__ import annotations

import inspect
from dataclasses import dataclass
from typing import Any, ClassVar, dataclass_transform


@dataclass_transform(frozen_default=True)
@dataclass(frozen=True)
class Definition:
    """Base of primitives and operators. Two are equal if their classes and attributes are.

    What holds for a whole class is given by keywords after its base. What differs from use to use
    is an annotated attribute, as in a frozen dataclass:

        class Shift(Elementwise, name="shift", takes=(NUMBER,), gives=Number):
            bits: int
    """

    name: ClassVar[str]

    def __init_subclass__(cls, **facts: Any) -> None:
        for key, fact in facts.items():
            if not any(key in inspect.get_annotations(base) for base in cls.__mro__[1:]):
                raise TypeError(f"{cls.__name__}: no base class declares {key!r}")
            setattr(cls, key, fact)
        if inspect.get_annotations(cls):
            dataclass(frozen=True)(cls)
