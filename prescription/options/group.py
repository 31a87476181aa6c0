"""A group of settings."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Any, ClassVar, Self

from pydantic import BaseModel, ConfigDict, ValidationError

from prescription.options.parsing import explain, parse_options, unit_system_of
from prescription.units import UnitSystem


class Options(BaseModel):
    """A frozen group of settings. Its attributes are always metric; `parse` converts."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)
    title: ClassVar[str] = "Options"

    def __init__(self, /, **values: Any) -> None:
        try:
            super().__init__(**values)
        except ValidationError as error:
            raise explain(type(self), error, values, str, {}) from error

    @classmethod
    def parse(
        cls,
        values: Mapping[str, Any] | None = None,
        *,
        file: Path | str | None = None,
        over: Self | None = None,
    ) -> Self:
        """Settings as a user gives them, over those in a TOML `file`, over those of `over`.

        None counts as not given. Paths in the file are relative to its folder.
        """
        return parse_options(cls, values or {}, Path(file) if file else None, over)

    @property
    def unit_system(self) -> UnitSystem:
        """The units for messages: the setting `units`, in a group that has it."""
        return unit_system_of(vars(self))
