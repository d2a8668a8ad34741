"""Decoding, limits, safe text and atomic writes."""

import csv
import os
import threading
from types import SimpleNamespace

import pytest

import cabne_pipeline as cabne

BIDDER = '[[bidder]]\nname = "{}"\nbundles = [["A"]]\nvalues = {{}}\n'
PROFILE = cabne.truthful(cabne.get_domain("llg"))


@pytest.fixture
def file(tmp_path):
    return tmp_path / "file"


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]
)
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_unicode_encodings_and_line_ends_read_alike(file, encoding, newline):
    file.write_bytes(BIDDER.format("Zoe\u0308").replace("\n", newline).encode(encoding))
    assert cabne.get_domain(file).names == ("Zoë",)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig"])
@pytest.mark.parametrize("text", ["lot;price €\nA;10\nB;20\n", "Łódź,1\n" * 300, "α≥1,½\n"])
def test_utf_8_is_never_taken_for_a_code_page(file, text, encoding):
    """The message about a missing column quotes the first cells as they were read."""
    file.write_bytes(text.encode(encoding))
    with pytest.raises(cabne.InputError, match="the table begins with") as caught:
        cabne.prior("sample", file=file, column="absent")
    assert repr(text.split("\n")[0].split(","))[:-1] in str(caught.value)


@pytest.mark.parametrize(
    ("words", "page"),
    [
        ("Société Générale, à côté de l'hôtel de ville", "cp1252"),
        ("Аукцион на поставку оборудования для города Москвы", "cp1251"),
        ("東京ソフト株式会社の入札について", "cp932"),
    ],
)
def test_a_code_page_is_guessed_with_a_warning(file, words, page):
    file.write_bytes(f"{words}\n1\n2\n".encode(page))
    with pytest.warns(UserWarning, match="taken to be cp"):
        assert cabne.prior("sample", file=file, column=words).high == 2


@pytest.mark.filterwarnings("error")
def test_a_code_page_is_settled_by_a_declaration(file):
    file.write_bytes(f"# coding: cp1250\n{BIDDER.format('Łódź')}".encode("cp1250"))
    assert cabne.get_domain(file).names == ("Łódź",)


def test_a_pipe_is_read_to_its_end_whatever_size_it_reports(file, monkeypatch):
    """macOS reports what is buffered."""
    text = "# 1\n" * 100_000 + BIDDER.format("last")
    os.mkfifo(file)
    threading.Thread(target=file.write_text, args=[text], daemon=True).start()
    monkeypatch.setattr(os, "fstat", lambda _: SimpleNamespace(st_size=16))
    assert cabne.get_domain(file).names == ("last",)


@pytest.mark.filterwarnings("ignore:.*the encoding is not UTF-8")
@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"", "empty"),
        (b"ab\nc\0", "line 2 holds a NUL"),
        (b"PK\3\4", "workbook"),
        (bytes(range(256)), "not a text file"),
    ],
)
def test_what_is_not_text_is_refused(file, data, cause):
    file.write_bytes(data)
    with pytest.raises(cabne.InputError, match=cause):
        cabne.get_domain(file)


def test_a_large_file_is_refused(file):
    file.touch()
    os.truncate(file, 32 * 2**20 + 1)
    with pytest.raises(cabne.TooLargeError, match="33,554,433 bytes; the limit is 32 MiB"):
        cabne.get_domain(file)


@pytest.mark.parametrize("depth", [33, 100_000])
def test_deep_nesting_is_refused(file, depth):
    nested = "[" * depth + "]" * depth
    for read, text in (
        (cabne.load, nested),
        (cabne.get_domain, f"a = {nested}"),
        (cabne.get_domain, "a" + ".a" * depth + " = 1"),
    ):
        file.write_text(text)
        with pytest.raises(cabne.TooLargeError, match="32 levels"):
            read(file)
    file.write_text("[" * 32 + "]" * 32)
    with pytest.raises(cabne.InputError, match="not a saved record"):
        cabne.load(file)


def test_a_repeated_json_key_is_refused(file):
    file.write_text('{"a": 1, "a": 2}')
    with pytest.raises(cabne.InputError, match="'a' appears twice"):
        cabne.load(file)


def test_text_stays_text(tmp_path):
    names = "é\x1b[2J\n\u202e", "=A1", " @x", "L1"
    domain = cabne.Domain(cabne.Bidder(name, [["A"]], cabne.prior()) for name in names)
    cabne.export_profile(cabne.truthful(domain), tmp_path / "a.csv")
    _, *rows = csv.reader((tmp_path / "a.csv").read_text(encoding="utf-8").splitlines())
    written = list(dict.fromkeys(row[0] for row in rows))
    assert written == ["é\\x1b[2J\\n\\u202e", "'=A1", "' @x", "L1"]


def test_a_failed_write_leaves_the_old_file_and_nothing_else(file, monkeypatch):
    def interrupted(_):
        raise KeyboardInterrupt

    file.write_text("old")
    monkeypatch.setattr(os, "fsync", interrupted)
    with pytest.raises(KeyboardInterrupt):
        cabne.save(PROFILE, file)
    assert file.read_text() == "old"
    assert list(file.parent.iterdir()) == [file]


def test_a_write_goes_through_a_link_and_keeps_the_mode(file):
    file.write_text("old")
    file.chmod(0o640)
    link = file.with_name("link")
    link.symlink_to(file)
    cabne.save(PROFILE, link)
    assert cabne.load(file) == PROFILE
    assert (link.is_symlink(), file.stat().st_mode & 0o777) == (True, 0o640)


def test_unwritable_paths_are_known_beforehand(file):
    cabne.Checkpoint(file)
    assert not list(file.parent.iterdir())
    os.mkfifo(file)
    for path, cause in [(file.parent, "folder"), (file / "x", "not exist"), (file, "regular")]:
        with pytest.raises(cabne.InputError, match=cause):
            cabne.Checkpoint(path)
