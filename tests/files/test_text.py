"""Decoding, limits, safe text and atomic writes."""

import os
import threading
from types import SimpleNamespace

import pytest

from cabne_pipeline import InputError, TooLargeError
from cabne_pipeline.files.text.documents import parse_json, read_toml
from cabne_pipeline.files.text.output import atomic_file, check_writable, write_text
from cabne_pipeline.files.text.reading import MEBIBYTE, read_text, spreadsheet_text
from cabne_pipeline.records.display import printable


@pytest.fixture
def file(tmp_path):
    return tmp_path / "file"


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]
)
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_unicode_encodings_and_line_ends_read_alike(file, encoding, newline):
    file.write_bytes(f"a{newline}Zoe\u0308{newline}".encode(encoding))
    assert read_text(file, MEBIBYTE) == "a\nZoë\n"


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig"])
@pytest.mark.parametrize("text", ["lot;price €\nA;10\nB;20\n", "Łódź,1\n" * 300, "α≥1,½\n"])
def test_utf_8_is_never_taken_for_a_code_page(file, text, encoding):
    file.write_bytes(text.encode(encoding))
    assert read_text(file, MEBIBYTE) == text


@pytest.mark.parametrize(
    ("words", "page"),
    [
        ("Société Générale, à côté de l'hôtel de ville", "cp1252"),
        ("Аукцион на поставку оборудования для города Москвы", "cp1251"),
        ("東京ソフト株式会社の入札について", "cp932"),
    ],
)
def test_a_code_page_is_guessed_with_a_warning(file, words, page):
    file.write_bytes(f'name = "{words}"'.encode(page))
    with pytest.warns(UserWarning, match="taken to be cp"):
        assert read_toml(file) == {"name": words}


@pytest.mark.filterwarnings("error")
def test_a_code_page_is_settled_by_a_declaration(file):
    file.write_bytes('# coding: cp1250\nname = "Łódź"'.encode("cp1250"))
    assert read_toml(file) == {"name": "Łódź"}


def test_a_pipe_is_read_to_its_end_whatever_size_it_reports(file, monkeypatch):
    """macOS reports what is buffered."""
    text = "1,2\n" * 100_000
    os.mkfifo(file)
    threading.Thread(target=file.write_text, args=[text], daemon=True).start()
    monkeypatch.setattr(os, "fstat", lambda _: SimpleNamespace(st_size=16))
    assert read_text(file, MEBIBYTE) == text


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
    with pytest.raises(InputError, match=cause):
        read_text(file, MEBIBYTE)


def test_a_large_file_is_refused(file):
    file.write_bytes(b"a" * (MEBIBYTE + 1))
    with pytest.raises(TooLargeError, match="1,048,577 bytes; the limit is 1 MiB"):
        read_text(file, MEBIBYTE)


@pytest.mark.parametrize("depth", [33, 100_000])
def test_deep_nesting_is_refused(file, depth):
    nested = "[" * depth + "]" * depth
    with pytest.raises(TooLargeError, match="32 levels"):
        parse_json(nested)
    for text in (f"a = {nested}", "a" + ".a" * depth + " = 1"):
        file.write_text(text)
        with pytest.raises(TooLargeError, match="32 levels"):
            read_toml(file)
    assert parse_json("[" * 32 + "]" * 32)


def test_a_repeated_json_key_is_refused():
    with pytest.raises(InputError, match="'a' appears twice"):
        parse_json('{"a": 1, "a": 2}')


def test_text_stays_text():
    assert printable("é\x1b[2J\n\u202e") == "é\\x1b[2J\\n\\u202e"
    assert [spreadsheet_text(each) for each in ("=A1", " @x", "L1")] == ["'=A1", "' @x", "L1"]


def test_a_failed_write_leaves_the_old_file_and_nothing_else(file):
    def interrupted():
        with atomic_file(file) as stream:
            stream.write(b"new")
            raise KeyboardInterrupt

    write_text(file, "old")
    with pytest.raises(KeyboardInterrupt):
        interrupted()
    assert file.read_text() == "old"
    assert list(file.parent.iterdir()) == [file]


def test_a_write_goes_through_a_link_and_keeps_the_mode(file):
    file.write_text("old")
    file.chmod(0o640)
    link = file.with_name("link")
    link.symlink_to(file)
    write_text(link, "new")
    assert (link.is_symlink(), file.read_text(), file.stat().st_mode & 0o777) == (
        True,
        "new",
        0o640,
    )


def test_unwritable_paths_are_known_beforehand(file):
    check_writable(file)
    assert not list(file.parent.iterdir())
    os.mkfifo(file)
    for path, cause in [(file.parent, "folder"), (file / "x", "not exist"), (file, "regular")]:
        with pytest.raises(InputError, match=cause):
            check_writable(path)
