"""Declare the values that the control loop makes for every fix."""

from __future__ import annotations

from dataclasses import dataclass, field
from operator import attrgetter
from typing import Any, TypeVar, dataclass_transform

T = TypeVar("T")


@dataclass_transform(frozen_default=True, field_specifiers=(field,))
def value(cls: type[T]) -> type[T]:
    """A dataclass that is frozen by the type checker alone.

    One that Python itself freezes takes four times as long to make, and longer still to pickle.
    """
    made: Any = dataclass(slots=True, unsafe_hash=True)(cls)
    if len(made.__slots__) > 1:
        arguments_of = attrgetter(*made.__slots__)
        made.__reduce__ = lambda self: (made, arguments_of(self))
    return made
