"""Sticks: each terminal's layout, the cab note, and what is on the stick already."""

import shutil
import zipfile
from dataclasses import replace

import pytest
import shapefile
import shapely
from lxml import etree

from prescription.base.errors import InputError, WeedrxError
from prescription.taskmap import (
    ExportOptions,
    LocalFrame,
    MapOptions,
    prepare_delivery,
    read_map,
    write_stick,
)
from prescription.taskmap.formats.isoxml.existing import foreign_content
from prescription.taskmap.inspection import describe
from prescription.taskmap.terminals.checks import compatibility_problems
from prescription.taskmap.terminals.profiles import Terminal

LAYOUTS = {
    "john-deere": "Rx/Ell.shp",
    "trimble-fmx": "AgGPS/Prescriptions/Ell.shp",
    "trimble-gfx": "AgData/Prescriptions/Ell.shp",
    "raven-viper-pro": "rxMaps/Ell.shp",
    "raven-crx": "Ell.shp",
    "case-pro-700": "Shapefile/Ell.shp",
    "topcon": "VRC/Ell.shp",
    "mueller": "SHP/Ell.shp",
    "fendt": "TASKDATA/TASKDATA.XML",
}


def contents(folder):
    return {file: file.read_bytes() for file in folder.rglob("*") if file.is_file()}


def note(folder):
    return " ".join(next(folder.glob("cab-note*")).read_text(encoding="utf-8").split())


def task_names(folder):
    return [task.name for task in read_map(folder, first_will_do=True).listed]


@pytest.mark.parametrize("name", [name for name in Terminal.shipped() if name != "xag"])
def test_each_terminal_gets_a_stick_that_it_has_no_objection_to(patchy, small_map, export, name):
    taskmap = patchy() if name in ("agrotax-agfusion", "trimble-gfx", "ag-leader") else small_map
    terminal, folder = Terminal.named(name), export(taskmap, None, terminal=name)
    assert terminal.source
    assert terminal.trust in note(folder)
    assert (folder / LAYOUTS.get(name, "")).exists()
    reading = read_map(folder, MapOptions(rate_unit="l/ha"))
    assert reading.taskmap.rates.max() <= 200
    assert len(compatibility_problems(reading, terminal)) == (name == "ag-leader")


def test_strict_terminals_get_numbers_only_and_short_names(small_map, export):
    taskmap = replace(small_map, name="Long north field")
    for name, columns in [
        ("vaderstad-seed-hawk", ["RATE", "L_HA"]),
        ("aog-rate-controller", ["ProductA", "L_HA"]),
        ("agrotax-agfusion", ["RATE", "RATE2", "RATE3"]),
    ]:
        (path,) = export(taskmap, None, terminal=name).glob("*.shp")
        with shapefile.Reader(path) as reader:
            assert [tuple(field[:2]) for field in reader.fields[1:]] == [(c, "N") for c in columns]
    assert len(path.stem) <= 8


def test_flags_overrule_a_profile_but_cannot_leave_the_stick(small_map, export):
    folder = export(
        small_map, None, terminal="raven-viper-4", stick_folder="\\rxMaps\\a", prj=False
    )
    assert sorted(file.suffix for file in folder.glob("rxMaps/a/*")) == [".dbf", ".shp", ".shx"]
    for outside in ("../up", "C:\\maps"):
        with pytest.raises(InputError, match="not a folder inside the USB drive"):
            export(small_map, None, terminal="raven-viper-4", stick_folder=outside)
    with pytest.raises(InputError, match="not known to read isoxml"):
        export(small_map, "isoxml", terminal="john-deere")


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ('formats = ["shapefile"]', r"own.toml: label is needed"),
        ('label = "A"\nformats = ["shapefile"]\nmax_polygon = 3', "Did you mean 'max_polygons'"),
        ('label = "A"\nformats = ["shapefile"]\ncolumn = "TooLongAName"', "column"),
        ('label = "A"\nformats = ["shapefile"]\nzero_columns = ["rate"]', "a column twice"),
        ('label = "A"\nformats = ["shapefile"]\nfolder = "../a"', "not a folder inside"),
    ],
)
def test_a_faulty_profile_is_explained(tmp_path, text, said):
    (path := tmp_path / "own.toml").write_text(text)
    with pytest.raises(InputError, match=said):
        Terminal.named(str(path))


def test_the_cab_note_gives_column_unit_zeros_and_mix(small_map, export):
    metric = note(export(small_map, None, terminal="john-deere"))
    for words in ("Rx/Ell.shp", "column RATE and the unit L/ha", "outside the map or field: 0"):
        assert words in metric
    # 0.494 L of product in 200 L. The map: 0.48 ha at 100, 0.824 at 150 and 0.412 at 200.
    assert "Mix 0.247 L of tralkoxydim product in each 100 L" in metric
    assert "takes 254 L" in metric
    weaker = note(export(replace(small_map, rates=small_map.rates / 2)))
    assert "highest rate then gives 0.247 L/ha of product. The label dose is 0.494 L/ha" in weaker
    us = note(export(small_map, None, terminal="john-deere", units="us"))
    for words in (
        "the unit gal/ac",
        "31.6 fl oz of tralkoxydim product in each 100 gal",
        "67.1 gal",
    ):
        assert words in us
    assert "L/ha" not in us
    injected = replace(small_map, rates=small_map.rates / 500, metered="product", label_rate=0.494)
    assert "0.2 L/ha to 0.4 L/ha of UNDILUTED PRODUCT" in note(export(injected))


@pytest.mark.parametrize(
    "name", ["agco-sprayer-grid2-tlg", "topcon-xfr-grid2-tlg", "cropsat-grid1"]
)
def test_a_new_task_joins_a_terminal_s_tasks_and_logs(
    data, small_map, export, tmp_path, npm_isoxml, name
):
    stick = shutil.copytree(
        data / "taskmaps" / name, tmp_path / "stick", copy_function=shutil.copyfile
    )
    for folder in (stick, stick / "TASKDATA"):
        folder.chmod(0o755)
    before, tasks = contents(stick), task_names(stick)
    (main,) = (file for file in before if file.name.upper() == "TASKDATA.XML")
    export(small_map, terminal="fendt", out=stick)
    export(replace(small_map, rates=small_map.rates / 2), terminal="fendt", out=stick, force=True)
    after = contents(stick)
    assert after[stick / "TASKDATA-before-1.bak"] == before[main]
    assert all(after[file] == content for file, content in before.items() if file != main)
    assert len([file for file in after.keys() - before.keys() if file.suffix == ".bin"]) == 1
    old, new = (
        {
            etree.canonicalize(etree.tostring(item, encoding=str), strip_text=True)
            for item in etree.fromstring(text)
        }
        for text in (before[main], after[main])
    )
    assert old < new
    assert task_names(stick) == [*tasks, "Ell"]
    assert read_map(stick, MapOptions(task="Ell")).taskmap.rates.max() == 100
    if main.name == "TASKDATA.XML":
        (answer,) = npm_isoxml([(stick / "TASKDATA", [[13.10034, 58.30018]])])
        assert answer["raw"] == [500_000]


def test_only_our_own_unworked_task_for_the_same_ground_is_replaced(
    small_map, export, check_task_data
):
    stick = export(small_map)
    before = contents(stick)
    with pytest.raises(InputError, match="--force"):
        export(small_map, out=stick)
    assert contents(stick) == before
    export(small_map, out=stick, force=True)
    assert (task_names(stick), foreign_content(stick / "TASKDATA")) == (["Ell"], [])
    namesake = replace(small_map, field=replace(small_map.field, frame=LocalFrame(13.2, 58.3)))
    export(namesake, out=stick, force=True)
    main = stick / "TASKDATA/TASKDATA.XML"
    main.write_bytes(main.read_bytes().replace(b' G="1"', b' G="4"'))
    export(small_map, out=stick, force=True)
    assert [task.get("G") for task in check_task_data(main.parent).iter("TSK")] == ["4", "4", "1"]
    assert foreign_content(main.parent)[:2] == ["task 'Ell'", "task 'Ell 2'"]


def test_foreign_content_names_logs_and_other_files(small_map, export, example, tmp_path):
    folder = export(small_map) / "TASKDATA"
    (folder / "TLG00001.bin").touch()
    (folder / ".DS_Store").touch()
    assert foreign_content(folder) == ["TLG00001.bin"]
    assert foreign_content(example()) == ["task 'Plot spray'", "GRD00001.bin"]
    assert foreign_content(tmp_path / "absent") == []


def test_unreadable_task_data_is_left_alone_even_with_force(small_map, export, example):
    stick = example({"</TSK>.*": ""}).parent
    before = contents(stick)
    with pytest.raises(InputError, match="never overwritten"):
        export(small_map, out=stick, force=True)
    assert contents(stick) == before


def test_another_s_shapefile_of_the_same_name_stays(small_map, export, tmp_path):
    with shapefile.Writer(tmp_path / "RX" / "ELL") as writer:
        writer.field("RATE", "N")
        writer.poly([[(13, 58), (13, 59), (14, 59), (14, 58), (13, 58)]])
        writer.record(5)
    before = contents(tmp_path)
    for _ in range(2):
        export(small_map, None, terminal="john-deere", out=tmp_path, force=True)
    assert before.items() <= contents(tmp_path).items()
    assert sorted(file.name for file in tmp_path.rglob("*.shp")) == ["ELL.shp", "Ell_2.shp"]


def test_a_full_stick_is_left_as_it_was(small_map, export, example, monkeypatch):
    stick = example().parent
    before, write = contents(stick), type(stick).write_bytes

    def fill_up(path, content):
        if path.suffix == ".bin":
            raise OSError(28, "No space left on device")
        return write(path, content)

    monkeypatch.setattr(type(stick), "write_bytes", fill_up)
    with pytest.raises(WeedrxError, match="No space left"):
        export(small_map, out=stick)
    assert contents(stick) == before


def test_a_field_that_is_all_keep_out_ground_is_written_as_zeros(small_map, export):
    field = replace(small_map.field, no_spray=shapely.MultiPolygon([shapely.box(-9, -9, 200, 200)]))
    for file_format in ("isoxml", "shapefile"):
        folder = export(replace(small_map, field=field), file_format, min_patch=50)
        assert "applies nothing" in note(folder)
        assert describe(read_map(folder))["max_rate"] == 0


def test_a_zip_holds_the_taskdata_folder(small_map, export):
    with zipfile.ZipFile(export(small_map, zipped=True) / "TASKDATA.zip") as archive:
        assert sorted(archive.namelist()) == ["TASKDATA/GRD00001.bin", "TASKDATA/TASKDATA.XML"]


def test_two_fields_of_one_name_keep_their_own_cab_notes(small_map, tmp_path):
    elsewhere = replace(small_map, field=replace(small_map.field, frame=LocalFrame(-60.2, -33.1)))
    write_stick([prepare_delivery(small_map)], tmp_path)
    (warning,) = write_stick([prepare_delivery(elsewhere)], tmp_path).warnings
    assert "another field" in warning
    write_stick([prepare_delivery(elsewhere)], tmp_path, force=True)
    notes = sorted(path.read_text().splitlines()[2][:22] for path in tmp_path.glob("cab-note-*"))
    assert notes == ["Centre: latitude -33.0", "Centre: latitude 58.30"]


def test_each_task_on_a_stick_has_its_own_name_and_the_note_gives_it(small_map, export):
    first = replace(small_map, name="N" * 40)
    stick = export([first, replace(first, name="N" * 41)])
    export(replace(first, product="Other mix"), out=stick)
    names = task_names(stick)
    assert names == ["N" * 32, "N" * 30 + " 2", "N" * 30 + " 3"]
    notes = [" ".join(path.read_text().split()) for path in stick.glob("cab-note*")]
    assert [sum(f"task '{name}'" in text for text in notes) for name in names] == [1, 1, 1]


def test_a_map_that_is_on_the_stick_already_says_what_force_would_do(small_map, export):
    stick = export(small_map, "shapefile")
    with pytest.raises(InputError, match=r"already holds this map.*everything else there stays"):
        export(small_map, "shapefile", out=stick)


def test_maps_prepared_for_different_formats_do_not_share_a_stick(small_map, tmp_path):
    deliveries = [prepare_delivery(small_map, file_format=kind) for kind in ("isoxml", "kml")]
    with pytest.raises(InputError, match="another format or display"):
        write_stick(deliveries, str(tmp_path))
    assert not contents(tmp_path)


def test_a_column_named_for_a_unit_holds_no_other(small_map, export, tmp_path):
    (own := tmp_path / "own.toml").write_text('label="A"\nformats=["shapefile"]\ncolumn="L_HA"')
    with shapefile.Reader(export(small_map, None, terminal=str(own)) / "Ell.shp") as reader:
        assert [field[0] for field in reader.fields[1:]] == ["L_HA"]
    with pytest.raises(InputError, match="L_HA would hold gal/ac"):
        export(small_map, None, terminal=str(own), units="us")


@pytest.mark.parametrize("change", ["nothing", "mix", "pond"])
def test_an_older_map_of_the_field_is_named_if_it_differs(small_map, tmp_path, change):
    def write(taskmap, terminal):
        delivery = prepare_delivery(taskmap, ExportOptions(terminal=terminal))
        return write_stick([delivery], tmp_path, force=True).warnings

    field, recipe = small_map.field, small_map.recipe
    pond = shapely.MultiPolygon([field.sprayable.representative_point().buffer(1)])
    newer = {
        "nothing": small_map,
        "mix": replace(small_map, recipe=replace(recipe, product_l_ha=recipe.product_l_ha / 2)),
        "pond": replace(small_map, field=replace(field, no_spray=pond)),
    }[change]
    write(small_map, "john-deere")
    told = [it for it in write(newer, "isobus") if "older map" in it]
    assert len(told) == (change != "nothing")
    assert all("Rx/Ell.shp, with the note cab-note-Ell.txt" in it for it in told)
    assert not any("older map" in it for it in write(newer, "john-deere"))
