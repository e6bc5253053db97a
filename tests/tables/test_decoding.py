import pytest

from tmsk_dist.errors import InputError
from tmsk_dist.tables import read_table, read_text


def saved(tmp_path, data):
    path = tmp_path / "in.csv"
    path.write_bytes(data)
    return path


@pytest.mark.parametrize("mark", ["", "\ufeff"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"])
def test_unicode_forms(tmp_path, caplog, encoding, mark):
    path = saved(tmp_path, f"{mark}name\r\nGröße\r温度\n".encode(encoding))
    assert read_text(path) == "name\nGröße\n温度\n"
    assert not caplog.records


def test_a_guessed_code_page_is_reported_only_where_it_matters(tmp_path, caplog):
    table = read_table(saved(tmp_path, "name,x\nGröße,1\ndébit µ,2\n".encode("cp1252")), ["name", "x"])
    table.numbers(["x"])
    assert not caplog.records
    assert table.text("name") == ["Größe", "débit µ"]
    assert "line 2: the text is not UTF-8 and was read in code page cp1252 as 'Größe'" in caplog.text


@pytest.mark.parametrize(
    ("name", "encoding"), [("průměr", "cp1250"), ("скорость", "cp1251"), ("温度", "cp932"), ("höhe", "cp850")]
)
def test_wanted_names_tell_the_code_page(tmp_path, name, encoding):
    path = saved(tmp_path, f"x,{name}\n1,2\n".encode(encoding))
    assert read_table(path, [name]).numbers([name]).tolist() == [[2]]


def test_a_language_tells_the_code_page(tmp_path):
    names = ["температура воздуха", "скорость потока", "давление на входе", "время работы", "длина трубы"]
    path = saved(tmp_path, "\n".join(["name", *names]).encode("cp1251"))
    assert read_table(path, ["name"]).text("name") == names


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ("name,x\ndługość,1\n".encode("cp1250"), "line 2: .* code page cannot be told"),
        ("name,x\né,1\n".encode() + b"\xe9,2\n", "line 3: the file mixes UTF-8"),
    ],
)
def test_unreadable_text_is_refused_only_when_it_is_used(tmp_path, data, message):
    table = read_table(saved(tmp_path, data), ["x"], ["name"])
    assert table.numbers(["x"])[0, 0] == 1
    with pytest.raises(InputError, match=message):
        table.text("name")
    with pytest.raises(InputError, match=message):
        read_text(table.path)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"", "is empty"),
        (b"\xef\xbb\xbf\r\n", "is empty"),
        (b"PK\x03\x04\x14\x00", "xlsx.*save the sheet as CSV"),
        (bytes(range(256)), "binary"),
        ("a\nb".encode("utf-16")[:-1], "line 2: .* is cut"),
    ],
)
def test_files_that_are_not_text(tmp_path, data, message):
    with pytest.raises(InputError, match=message):
        read_text(saved(tmp_path, data))


def test_paths_that_are_not_files(tmp_path):
    with pytest.raises(InputError, match="no such file"):
        read_text(tmp_path / "absent.csv")
    with pytest.raises(InputError, match="is a folder"):
        read_text(tmp_path)
