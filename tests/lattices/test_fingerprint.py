import pytest

from lattices.fingerprint import files_fingerprint


@pytest.fixture
def fingerprint(tmp_path):
    def of(text):
        (tmp_path / "deck.madx").write_text(text)
        return files_fingerprint([tmp_path / "deck.madx"])

    return of


@pytest.mark.parametrize(
    "text",
    [
        'call, file = "part.txt";',
        'if (1 > 0) { call, file = "PART.txt"; }',
        'readtable, file = "part.txt", table = errors;',
        'm: marker, apertype = "part.txt";',
    ],
)
def test_every_file_that_is_read_counts(fingerprint, tmp_path, text):
    (tmp_path / "part.txt").write_text("k = 1 / 2;")
    before = fingerprint(text)
    assert before is not None
    assert fingerprint(text) == before
    (tmp_path / "part.txt").write_text("k = 1 / 3;")
    assert fingerprint(text) not in (before, None)


def test_a_new_file_that_hides_another_counts(fingerprint, tmp_path):
    (tmp_path / "Part.str").write_text("k = 1;")
    before = fingerprint('call, file = "part.str";')
    (tmp_path / "part.str").write_text("k = 2;")
    assert fingerprint('call, file = "part.str";') not in (before, None)


def test_a_saved_line_counts_by_its_content(tmp_path):
    path, found = tmp_path / "line.json", set()
    for text in ("{}", "[]"):
        path.write_text(text)
        found.add(files_fingerprint([path]))
    assert len(found - {None}) == 2


@pytest.mark.parametrize(
    "text",
    [
        'system, "make strengths";',
        'call, file = "missing.str";',
        'read(name): macro = { call, file = "name.str"; }; exec, read(optics);',
        'save, file = "made.seq"; call, file = "made.seq";',
        'm: marker, apertype = "missing.txt";',
        'first: call, file = "/optics/a.str";',
        "first: call, file = ../a.str;",
    ],
)
def test_a_deck_whose_inputs_cannot_be_known_has_none(fingerprint, text):
    assert fingerprint(text) is None
