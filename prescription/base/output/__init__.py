"""The one way in which commands write: undone if it fails, and never over a user's file.

`staging` is the way in. `ownership` says which files may be replaced, `swap` moves a set of files
into place and recovers from a kill, and `locking` keeps two runs apart.
"""

from prescription.base.output.names import folder_name
from prescription.base.output.ownership import is_input, spared_inputs, sparing
from prescription.base.output.staging import (
    check_file,
    check_folder,
    held_folder,
    holds_files,
    remove_output,
    staged_file,
    staged_folder,
    write_files,
)
from prescription.base.output.swap import recover

__all__ = [
    "check_file",
    "check_folder",
    "folder_name",
    "held_folder",
    "holds_files",
    "is_input",
    "recover",
    "remove_output",
    "spared_inputs",
    "sparing",
    "staged_file",
    "staged_folder",
    "write_files",
]
