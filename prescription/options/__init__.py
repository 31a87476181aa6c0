"""Settings that are declared once and serve as flags, keys of a file and fields of a form."""

from prescription.options.declaring import CommaSeparated, LonLat, Names, Sections, option
from prescription.options.files import files_of, input_files, with_absolute_paths
from prescription.options.group import Options
from prescription.options.parsing import FORMAT_VERSION, read_settings
from prescription.options.setting import Setting, flag_of, setting_of, settings_by_title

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
