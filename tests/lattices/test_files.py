from pathlib import Path

import pytest

from kickers.errors import InputError
from lattices.files.atomic import atomic_path, check_free, write_text
from lattices.files.decoding import read_text

TEXT = "! 32.5° façade\nk = 1;\n"


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_text_reads_alike_however_it_was_saved(tmp_path, encoding, newline):
    saved = TEXT.replace("\n", newline).replace(" =", "\u00a0=")
    (tmp_path / "a").write_bytes(saved.encode(encoding))
    assert read_text(tmp_path / "a", 1000) == TEXT


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("none", "does not exist"),
        (".", "not a plain file"),
        ("binary", "not text"),
        ("big", "limit"),
    ],
)
def test_what_is_not_a_small_text_file_is_refused(tmp_path, name, cause):
    (tmp_path / "binary").write_bytes(b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR")
    (tmp_path / "big").write_text("x" * 101)
    with pytest.raises(InputError, match=cause):
        read_text(tmp_path / name, 100)


def test_nothing_is_overwritten_unasked(tmp_path):
    path = tmp_path / "new folder" / "a.txt"
    write_text(path, "first")
    with pytest.raises(InputError, match="exists already"):
        write_text(path, "second")
    assert path.read_text() == "first"
    write_text(path, "third", overwrite=True)
    assert path.read_text() == "third"


@pytest.mark.parametrize(
    ("accident", "seen"),
    [(KeyboardInterrupt(), KeyboardInterrupt), (OSError(28, "No space left"), InputError)],
)
def test_a_broken_write_leaves_the_old_file_and_no_other(tmp_path, accident, seen):
    path = tmp_path / "a.txt"
    path.write_text("old")

    def write_half():
        with atomic_path(path, overwrite=True) as scratch:
            scratch.write_text("half")
            raise accident

    with pytest.raises(seen):
        write_half()
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


@pytest.mark.parametrize(
    ("name", "cause"), [(".", "is a folder"), ("n" * 300, "too long")], ids=len
)
def test_a_path_that_can_name_no_file_is_refused(name, cause):
    with pytest.raises(InputError, match=cause):
        check_free(Path(name), overwrite=True)
    with pytest.raises(InputError, match=cause):
        write_text(Path(name), "text")
