import pytest

from arealis import InputError, Source, read_as_text
from tests.core.inputs.reading import TOTALS, read, rows, said, written

BODY = "a,x,1\nb,y,2\n"
TABLE = "area,category,count\n" + BODY
ROWS = [("a", "x", 1), ("b", "y", 2)]


@pytest.fixture
def as_text(tmp_path):
    return lambda text, **settings: read_as_text(Source(path=str(written(tmp_path, text)), **settings))


@pytest.mark.parametrize(
    "text",
    [
        "Table 1\nSource,Census\n" + TABLE,
        "Population, by area, 2021\n\n" + TABLE,
        "# exported, by hand, today\n" + TABLE,
        "sep=,\n" + TABLE,
        ",,,\n,Title,,\n,area,category,count\n,a,x,1\n,,,\n,b,y,2\n",
        "area,,category,count,\na,,x,1,\nb,,y,2,\n",
        "area,category,count\na,x,1,\nb,y,2,\n",
        ' Area , "Category" ,COUNT\n a , "x" , 1 \nb,y,2\n',
        'area,category,count\n="a",x,1\nb,y,2\n',
        '"area","category","count"\n"1","a","x",1\n"2","b","y",2\n',
        ",area,category,count\n0,a,x,1\n1,b,y,2\n",
        "area category   count\na  x 1\nb y   2\n",
        "area,category,count\n,,(persons)\n" + BODY,
        TABLE + "Source: Office, 2020, table 3\n",
        TABLE + "\nCounts are rounded\n[c],confidential\n",
        TABLE + "\x1a",
        TABLE.replace("\n", "\r"),
        TABLE.replace("\n", "\r\r\n"),
    ],
)
def test_the_table_is_found_among_what_surrounds_it(tmp_path, text):
    assert rows(read(written(tmp_path, text))) == ROWS


@pytest.mark.parametrize(
    "above", ["Date :,2001\nUnits :,Persons\n", "Title,Census\nUnit,Persons\nYear,2001\n\n"]
)
def test_pairs_above_a_table_of_two_columns_are_titles(tmp_path, above):
    assert rows(read(written(tmp_path, above + "area,count\na,1\nb,2\nc,4\n"), TOTALS)) == [
        ("a", 1),
        ("b", 2),
        ("c", 4),
    ]


@pytest.mark.parametrize(
    ("header", "names"),
    [
        (
            ",Men,,Women,\narea,2011,2021,2011,2021",
            ["area", "Men: 2011", "Men: 2021", "Women: 2011", "Women: 2021"],
        ),
        (
            "area,Men,,Women,\n,young,old,young,old",
            ["area", "Men: young", "Men: old", "Women: young", "Women: old"],
        ),
        ("area,Year,,,\n,1991,2001,2011,2021", ["area", "1991", "2001", "2011", "2021"]),
        ("Title\n,1991,2001,2011,2021", ["column 1", "1991", "2001", "2011", "2021"]),
        ("area,n,flag,n,other", ["area", "n (1)", "flag", "n (2)", "other"]),
    ],
)
def test_header_rows_give_each_column_a_name_of_its_own(as_text, header, names):
    table = as_text(f"{header}\na,1,2,3,4\nb,5,6,7,8\nc,1,1,1,1\n").table
    assert (list(table), len(table)) == (names, 3)


def test_a_second_header_row_is_known_by_being_unlike_the_data(tmp_path):
    found = read(written(tmp_path, "GEO,OBS\narea,count\nE1,1\nE2,2\nE3,4\n"), TOTALS)
    assert rows(found) == [("E1", 1), ("E2", 2), ("E3", 4)]
    assert "Rows 1, 2 are taken as the header" in said(found)


def test_rows_that_are_left_out_are_reported(tmp_path):
    found = read(written(tmp_path, TABLE + "area,category,count\nc,z,4\n\nFigures are rounded.\n"))
    assert rows(found) == [*ROWS, ("c", "z", 4)]
    assert "header comes again, and is left out: rows 4" in said(found) and "from row 7" in said(found)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("area,category,count\nc,z,many\n" + BODY, r'"many" \(row 2\)'),
        ("area,category,count\n,z,3\n" + BODY, '"area" is empty in 1 row: 2'),
        ("area,category,count\nc,,\n" + BODY, '"count" is empty in 1 row: 2'),
        (TABLE + "North East Lincolnshire,White: Irish,\n", '"count" is empty in 1 row: 4'),
        (TABLE + "\nc,z,\n", '"count" is empty in 1 row: 5'),
        (TABLE + "c", '"count" is empty in 1 row: 4'),
        ("Title\n\n" + TABLE + "\nc,z,-3\n", r"-3 \(row 7\)"),
        (TABLE + "c,z,1,234\n", "some rows have more: 4"),
        ("area,category,count\na,x,1,5\nb,y,2,5\n", "some rows have more: 2, 3"),
        (TABLE + 'c,"z,3\nd,z,4\n', "quotation mark in line 4"),
        (TABLE + 'c,"z,3\nd,z",4\n', "quotation mark in line 4"),
        ("<!DOCTYPE html><p>Not found, sorry</p>", "web page"),
        ("\n \n", "It is empty"),
    ],
)
def test_a_faulty_row_is_named_and_never_taken_for_a_title_or_note(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read(written(tmp_path, text))


@pytest.mark.parametrize(
    "text",
    [
        "area;count\nAyr, East;1,5\nAyr, West;2,5\n",
        "Sizes, 2021\narea;count\nAyr, East;1,5\nAyr, West;2,5\nNote: one, two, three\n",
        'area,count\n"Ayr; East",1.5\n"Ayr; West",2.5\n',
        "area,count\nAyr; East,1.5\nAyr; West,2.5\n",
        "area|count\nAyr, East|1.5\nAyr, West|2.5\n",
    ],
)
def test_other_separators_within_cells_do_not_mislead(tmp_path, text):
    assert list(read(written(tmp_path, text), TOTALS).table["count"]) == [1.5, 2.5]


def test_settings_choose_one_of_several_tables(tmp_path):
    text = TABLE + "\nWomen\n" + "area,category,count\na,x,7\n\nMen\n" + TABLE
    assert rows(read(written(tmp_path, text), header=6, last_row=7)) == [("a", "x", 7)]


def test_a_file_may_have_no_header_and_another_separator(as_text):
    table = as_text("a~1\nb~2\n", header=0, separator="~").table
    assert table.to_dict("list") == {"column 1": ["a", "b"], "column 2": ["1", "2"]}


def test_a_table_of_text_alone_keeps_every_row(as_text):
    text = "area,name,region\na,Ayr,N\n\nb,King's Lynn and West Norfolk and more,\nc,St. Helens,S\n"
    assert list(as_text(text).table["area"]) == ["a", "b", "c"]


@pytest.mark.parametrize("tail", ["", "\n\nSource: Office,,\n", ' , , \n"z\nz",x,1\n'])
def test_a_large_file_is_read_like_a_small_one(tmp_path, tail):
    body = "".join(f'{n:06},"x, y",{n}\r\n' for n in range(20_000))
    table = read(written(tmp_path, "\ufeffTitle,,\r\n\r\narea,category,count\r\n" + body + tail)).table
    assert list(table["count"][:20_000]) == list(range(20_000))
    assert (table.index[7], *table.iloc[7]) == (11, "000007", "x, y", 7)
    assert len(table) == 20_000 + ("z" in tail)
