import pytest

from msfilter.analysis.folder import MANIFEST, replace_files
from msfilter_core.errors import InputError


def test_stale_files_of_ours_go_and_the_users_stay(tmp_path):
    replace_files(tmp_path, {"old.png": b"1", "report.html": b"1"})
    (tmp_path / "mine.png").write_bytes(b"mine")
    replace_files(tmp_path, {"report.html": b"2"})
    assert {path.name for path in tmp_path.iterdir()} == {MANIFEST, "mine.png", "report.html"}
    assert (tmp_path / "report.html").read_bytes() == b"2"


def test_a_users_file_with_one_of_our_names_is_not_replaced(tmp_path):
    replace_files(tmp_path, {"old.png": b"1"})
    (tmp_path / "summary.csv").write_bytes(b"mine")
    with pytest.raises(InputError, match=r"summary\.csv was not written by msfilter"):
        replace_files(tmp_path, {"summary.csv": b"ours"})
    assert (tmp_path / "summary.csv").read_bytes() == b"mine" and (tmp_path / "old.png").exists()


def test_nothing_outside_the_folder_is_removed_whatever_the_list_says(tmp_path):
    outside = tmp_path / "thesis.tex"
    outside.touch()
    replace_files(tmp_path / "out", {})
    (tmp_path / "out" / MANIFEST).write_text(f"../thesis.tex\n{outside}")
    replace_files(tmp_path / "out", {})
    assert outside.exists()


def test_a_folder_that_cannot_be_made_is_bad_input(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="Cannot write"):
        replace_files(tmp_path / "file", {"a.png": b""})
