"""Another program's PROJ and GDAL data."""

import os
import subprocess
import sys
from pathlib import Path

from weedrx import environment

VARIABLES = ("PROJ_LIB", "PROJ_DATA", "GDAL_DATA")


def test_a_command_works_beside_another_programs_proj(tmp_path):
    (tmp_path / "proj.db").write_bytes(b"")
    path = Path(__file__).parents[1] / "cases" / "outside-assumptions" / "side-nodata.tif"
    script = (
        "import atexit, sys; from weedrx.cli import main\n"
        "atexit.register(lambda: print(sys.modules['rasterio'].CRS.from_epsg(3400).to_wkt()))\n"
        "main()"
    )
    run = subprocess.run(
        [sys.executable, "-c", script, "inspect", path, "--rate-unit", "l/ha"],
        env=os.environ | dict.fromkeys(VARIABLES, str(tmp_path)),
        capture_output=True,
        text=True,
        check=False,
    )
    assert (run.returncode, run.stderr) == (0, "")
    assert "Alberta" in run.stdout


def test_libraries_without_data_of_their_own_keep_the_variables(monkeypatch):
    monkeypatch.setattr(environment, "find_spec", lambda _: os.__spec__)
    for name in VARIABLES:
        monkeypatch.setenv(name, "elsewhere")
    environment.use_bundled_map_data()
    assert [os.environ[name] for name in VARIABLES] == ["elsewhere"] * 3
