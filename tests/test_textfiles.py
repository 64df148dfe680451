import codecs

import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamsep import UsageError, limits
from streamsep.textfiles import parse_number, read_rows, read_text

TEXT = "name = 'Café 北'\nrate = 16000\n"


def saved(folder, data):
    path = folder / "file.txt"
    path.write_bytes(data.encode() if isinstance(data, str) else data)
    return path


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r", "\r\r\n"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_every_unicode_encoding_and_newline_reads_the_same(tmp_path, encoding, newline):
    assert read_text(saved(tmp_path, TEXT.replace("\n", newline).encode(encoding))) == TEXT


def test_a_legacy_code_page_is_refused_by_line_unless_only_ascii_matters(tmp_path):
    path = saved(tmp_path, "one\ncafé\n".encode("cp1252"))
    with pytest.raises(UsageError, match=r"Line 2 .* UTF-8"):
        read_text(path)
    assert read_text(path, any_code_page=True) == "one\ncafé\n"


@pytest.mark.parametrize("note", ["Größe ±", "マイク", "Запись", "会议", "\x1b[0m §§¶¶☃"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "cp1252", "cp1251", "shift_jis", "gbk", "cp437"])
@pytest.mark.parametrize("padding", ["", " "])
def test_numbers_read_the_same_beside_a_comment_in_any_code_page(tmp_path, note, encoding, padding):
    minus = "–" if encoding in ("utf-8", "utf-16", "cp1252") else "-"
    path = saved(tmp_path, f"# {note}{padding}\n{minus}0.5;1\n".encode(encoding, "replace"))
    assert [list(map(parse_number, row.cells)) for row in read_rows(path, any_code_page=True)] == [[-0.5, 1]]


@given(st.text(st.characters(codec="utf-8", exclude_characters="\0\r")), st.booleans())
def test_any_utf_8_reads_back(tmp_path_factory, text, any_code_page):
    path = saved(tmp_path_factory.mktemp("text"), f"a{text}z")
    assert read_text(path, any_code_page=any_code_page) == f"a{text}z"


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"RIFF\0\0\0\0WAVEfmt \xff\xfe", "not a text file"),
        (codecs.BOM_UTF16_LE + b"a\0b", "not a text file"),
        (b"PK\x03\x04rest", "workbook"),
    ],
)
def test_other_kinds_of_file_are_named(tmp_path, data, cause):
    with pytest.raises(UsageError, match=cause):
        read_text(saved(tmp_path, data), any_code_page=True)


def test_missing_files_folders_and_huge_files_are_refused(tmp_path):
    with open(tmp_path / "huge", "wb") as file:
        file.truncate(limits.TABLE_BYTES + 1)
    for path, cause in (tmp_path / "none", "Cannot read"), (tmp_path, "Cannot read"), (tmp_path / "huge", "too large"):
        with pytest.raises(UsageError, match=cause):
            read_text(path)


@pytest.mark.parametrize(
    "text",
    [
        'a,b\n"1,5",2\n',
        "a;b\n1,5;2\n",
        "a\tb\n1,5\t2\n",
        "a | b\n1,5 | 2\n",
        "sep=;\na;b;;\n;;;\n\n1,5;2;;\n",
        '# a; comment; here\n a, b\n "1,5", 2',
    ],
)
def test_rows_are_the_same_with_any_separator(tmp_path, text):
    rows = read_rows(saved(tmp_path, text))
    assert [row.cells for row in rows] == [["a", "b"], ["1,5", "2"]]
    assert "1,5" in text.split("\n")[rows[1].line - 1]


def test_a_failed_formula_and_a_number_heading_are_not_comments(tmp_path):
    assert [row.cells for row in read_rows(saved(tmp_path, "#,x\n#DIV/0!,1\n#note"))] == [["#", "x"], ["#DIV/0!", "1"]]


@pytest.mark.parametrize("text", ["-0.5", "-0,5", "-.5", " −0.5\xa0", "-5E-1", "'-0.5", "－０.５"])
def test_spellings_of_a_number(text):
    assert parse_number(text) == -0.5


@pytest.mark.parametrize("text", ["", "nan", "inf", "1e999", "1_0", "1,000.5", "0x10", "1 2", "5 mm", "True"])
def test_what_is_not_a_number(text):
    assert parse_number(text) is None


@given(st.floats(allow_nan=False, allow_infinity=False))
def test_any_float_reads_back(number):
    assert parse_number(repr(number)) == parse_number(repr(number).replace(".", ",")) == number
