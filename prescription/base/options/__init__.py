"""Settings that are declared once and serve as flags, keys of a file and fields of a form."""

from prescription.base.options.group import (
    FORMAT_VERSION,
    Options,
    files_of,
    input_files,
    read_settings,
    with_absolute_paths,
)
from prescription.base.options.setting import (
    CommaSeparated,
    LonLat,
    Names,
    Sections,
    Setting,
    flag_of,
    option,
    setting_of,
    settings_by_title,
)

__all__ = [
    "FORMAT_VERSION",
    "CommaSeparated",
    "LonLat",
    "Names",
    "Options",
    "Sections",
    "Setting",
    "files_of",
    "flag_of",
    "input_files",
    "option",
    "read_settings",
    "setting_of",
    "settings_by_title",
    "with_absolute_paths",
]
