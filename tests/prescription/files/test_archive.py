"""Zips that other people made."""

import zipfile

import pytest

from prescription.base.errors import InputError
from prescription.base.units import LENGTH
from prescription.files import archive
from prescription.files.archive import find_files, unpacked


def packed(path, entries, method=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(path, "w", method) as file:
        for name, data in entries:
            file.writestr(name, data)
    return path


def refusal(path):
    with pytest.raises(InputError) as caught, unpacked(path):
        pass
    return str(caught.value)


def test_files_are_found_without_clutter_and_errors_name_the_zip(tmp_path):
    names = ["a\\b\\Deep.SHP", "top.shp", "._top.shp", "__MACOSX/top.shp", "empty/", "note.txt"]
    path = packed(tmp_path / "a.zip", [(name, "") for name in names])
    with pytest.raises(InputError) as caught, unpacked(path) as folder:
        found = [file.relative_to(folder).as_posix() for file in find_files(folder, ".shp")]
        raise InputError(f"{folder / 'top.shp'} is empty")
    assert found == ["top.shp", "a/b/Deep.SHP"]
    assert str(caught.value) == f"{path / 'top.shp'} is empty"
    assert not folder.exists()


@pytest.mark.parametrize(
    "name", ["../out.txt", "a/../../out.txt", "..\\out.txt", "/out.txt", "C:a"]
)
def test_a_name_outside_the_folder_is_refused(tmp_path, name):
    assert "points outside" in refusal(packed(tmp_path / "a.zip", [(name, "x")]))


def test_too_much_is_refused_before_anything_is_unpacked(tmp_path, monkeypatch):
    monkeypatch.setattr(archive, "MAX_UNPACKED_BYTES", 2_000_000)
    path = packed(tmp_path / "a.zip", [("a", bytes(1_500_000)), ("b", bytes(1_500_000))])
    assert "unpacks to 3 MB" in refusal(path)


def test_a_zip_that_understates_its_size_is_refused(tmp_path):
    path = packed(tmp_path / "a.zip", [("a", bytes(1_000_000))])
    path.write_bytes(path.read_bytes().replace((1_000_000).to_bytes(4, "little"), b"\x09\0\0\0"))
    assert "Cannot unpack" in refusal(path)


def test_damaged_ambiguous_and_unusual_zips_are_refused(tmp_path):
    path = packed(tmp_path / "a.zip", [("a/b", "1"), ("a\\b", "2")])
    assert "two different files" in refusal(path)
    path.write_bytes(path.read_bytes()[:-30])
    assert "Cannot unpack" in refusal(path)
    assert "usual method" in refusal(packed(path, [("a", "1")], zipfile.ZIP_BZIP2))


def test_an_error_in_a_zip_keeps_its_path_quantity_and_setting(tmp_path):
    path = packed(tmp_path / "a.zip", [("b.shp", "")])
    with pytest.raises(InputError) as caught, unpacked(path) as folder:
        raise InputError(
            "{path} needs {--buffer} of {gap}.", path=folder / "b.shp", gap=LENGTH.of(3)
        )
    message = caught.value.message.replaced(units="us")
    assert message == f"{path / 'b.shp'} needs --buffer of 9.8 ft."
    assert (message.setting, message.values["path"]) == ("buffer", path / "b.shp")
