import errno
import gc
import mmap
import sys
import time

import pytest

from nmt.base.atomic import atomic_write, remove, write_bytes


def test_a_failed_write_leaves_the_old_file_and_names_it(tmp_path):
    path = tmp_path / "file"
    path.write_text("old")

    def fill_the_disk():
        with atomic_write(path) as temporary:
            temporary.write_text("half")
            raise OSError(errno.ENOSPC, "No space left on device")

    with pytest.raises(OSError, match="No space") as error:
        fill_the_disk()
    assert error.value.filename == str(path)
    assert [(file.name, file.read_text()) for file in tmp_path.iterdir()] == [("file", "old")]


def test_a_folder_takes_the_place_of_an_empty_one_only(tmp_path):
    def write_folder():
        with atomic_write(tmp_path / "out") as temporary:
            temporary.mkdir()
            (temporary / "file").touch()

    (tmp_path / "out").mkdir()
    write_folder()
    with pytest.raises(OSError, match="not empty"):
        write_folder()
    assert [path.name for path in tmp_path.rglob("*")] == ["out", "file"]


@pytest.mark.skipif(sys.platform != "linux", reason="the rules of Windows are imitated through /proc")
def test_the_tests_hold_nmt_to_the_rules_of_windows(tmp_path):
    path = tmp_path / "file"
    path.write_text("text")
    with path.open("rb") as file:
        mapping = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
        with pytest.raises(PermissionError):
            remove(path)
    with mapping, pytest.raises(PermissionError):
        remove(tmp_path)
    with pytest.raises(PermissionError):
        write_bytes(tmp_path, b"")
    remove(path)


def test_a_file_is_replaced_once_a_brief_reader_has_closed_it(tmp_path, monkeypatch):
    path = tmp_path / "file"
    path.write_text("old")
    with path.open() as reader:
        monkeypatch.setattr(time, "sleep", lambda seconds: reader.close())
        write_bytes(path, b"new")
    assert path.read_text() == "new"


def test_a_folder_is_removed_though_garbage_still_maps_one_of_its_files(tmp_path):
    write_bytes(tmp_path / "model/table", b"x")
    gc.disable()
    try:
        with (tmp_path / "model/table").open("rb") as file:
            cycle = [mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)]
        cycle.append(cycle)
        del cycle
        remove(tmp_path / "model")
    finally:
        gc.enable()
    assert not (tmp_path / "model").exists()
