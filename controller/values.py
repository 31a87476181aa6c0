"""Declare the values that the control loop makes for every fix."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TypeVar, dataclass_transform

T = TypeVar("T")


@dataclass_transform(frozen_default=True, field_specifiers=(field,))
def value(cls: type[T]) -> type[T]:
    """A dataclass that is frozen by the type checker alone.

    One that Python itself freezes takes four times as long to make.
    """
    return dataclass(slots=True, unsafe_hash=True)(cls)
