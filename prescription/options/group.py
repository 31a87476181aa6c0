"""A group of settings."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Any, ClassVar, Self

from pydantic import BaseModel, ConfigDict

from prescription.options.parsing import parse_options, unit_system_of
from prescription.units import UnitSystem


class Options(BaseModel):
    """A frozen group of settings. Its attributes are always metric; `parse` converts."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)
    title: ClassVar[str] = "Options"

    @classmethod
    def parse(
        cls, values: Mapping[str, Any], *, file: Path | None = None, over: Self | None = None
    ) -> Self:
        """Settings as a user gives them, over those in a TOML `file`, over those of `over`.

        None counts as not given. Paths in the file are relative to its folder.
        """
        return parse_options(cls, values, file, over)

    @property
    def unit_system(self) -> UnitSystem:
        """The units for messages: the setting `units`, in a group that has it."""
        return unit_system_of(vars(self))
