import bz2
import gzip
import io
import lzma
import unicodedata
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest

from smisis._core.io import read_table

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

TABLE = pd.DataFrame(
    {
        "id": ["S1", "S2", "S3", "S4", "S5", "S6"],
        "y": ["tumour", "normal", "normal", "tumour", "normal", "tumour"],
        "site": ["Zürich", "New York", "Zürich", "São Paulo", "None", "New York"],
        "smoker": [True, False, False, True, True, False],
        "reads": [1234567, 950, 20100, 31000, 7, 1200],
        "größe": [0.5, -1.25, np.nan, 2.125, -0.001, 3.0],
        "HLA-DRB1": [1234.5, -20.75, 0.1, 5.5, 1e-12, 8.25],
    }
)
CSV = TABLE.to_csv(index=False, lineterminator="\n")
LINES = CSV.splitlines(keepends=True)
GERMAN = TABLE.to_csv(index=False, sep=";", decimal=",", lineterminator="\n")


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "table.dat"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_table(path, **options)

    return read


def zipped(*contents):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for number, content in enumerate(contents):
            archive.writestr(f"{number}.csv", content)
    return buffer.getvalue()


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    buffer = io.BytesIO()
    book.save(buffer)
    return buffer.getvalue()


ROWS = [list(TABLE.columns), *TABLE.astype(object).where(TABLE.notna(), None).to_numpy().tolist()]
SAME = {
    "plain": CSV,
    "tabs": TABLE.to_csv(index=False, sep="\t"),
    "bars": TABLE.to_csv(index=False, sep="|"),
    "spaces": TABLE.to_csv(index=False, sep=" ", na_rep="NA").replace(" S", "   S"),
    "spaces and decimal commas": TABLE.to_csv(index=False, sep=" ", na_rep="NA", decimal=","),
    "decimal commas": GERMAN,
    "quoted decimal commas": TABLE.to_csv(index=False, decimal=","),
    "thousands points": GERMAN.replace("1234567", "1.234.567")
    .replace("1234,", "1.234,")
    .replace("1200", "1.200"),
    "thousands spaces": GERMAN.replace("1234567", "1\xa0234\xa0567").replace("1234,", "1\u202f234,"),
    "thousands commas": CSV.replace("1234567", '"1,234,567"').replace("1200", '"1,200"'),
    "typographic numbers": CSV.replace(",-", ",\u2212").replace("950", "９５０"),
    "all quoted": TABLE.to_csv(index=False, quoting=1),
    "stray spaces": CSV.replace(",", " , ").replace("New York", "New\xa0York"),
    "decomposed accents": unicodedata.normalize("NFD", CSV),
    "words for missing": CSV.replace(",,", ",n/a,"),
    "dot for missing": CSV.replace(",,", ",.,"),
    "capital truth": CSV.replace("True", "TRUE").replace("False", "FALSE"),
    "separator hint": "sep=;\n" + GERMAN,
    "trailing separators": CSV.replace("\n", ",\n"),
    "trailing separators below the header": LINES[0] + "".join(LINES[1:]).replace("\n", ",\n"),
    "empty rows": "\n" + CSV.replace("S3", "  \n,,,,,,\nS3") + ",,,,,,\n\n",
    "windows line ends": CSV.replace("\n", "\r\n"),
    "mac line ends": CSV.replace("\n", "\r").rstrip(),
    "geo": f"!Series_title\tx\n!series_matrix_table_begin\n{CSV}!series_matrix_table_end\n",
    **{name: CSV.encode(name) for name in ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]},
    **{module.__name__: module.compress(CSV.encode()) for module in [gzip, bz2, lzma]},
    "zip": zipped(CSV),
    "parquet": TABLE.to_parquet(),
    "xlsx": workbook(data=ROWS),
    "xlsx off the corner": workbook(data=[[], *([None, *row] for row in ROWS)]),
    "xlsx of text": workbook(data=[line.split(";") for line in GERMAN.splitlines()]),
    "xlsx partly of text": workbook(data=[*ROWS[:-1], [*ROWS[-1][:-1], "8,25"]]),
}


@pytest.mark.parametrize("form", SAME)
def test_forms_that_give_the_same_table(read, form):
    pd.testing.assert_frame_equal(read(SAME[form]).fillna(np.nan), TABLE, check_exact=True)


WARNED = {
    "title": ("Study 4, March\n\n" + CSV, r"line 1 \('Study 4'\)"),
    "padded title": ("Study 4,,,,,,\n" + CSV, "line 1"),
    "comments": ("# made on Monday\n# by a script\n" + CSV, "line 1 .*line 2"),
    "groups": ("who,who,who,who,genes,genes,genes\n" + CSV, "line 1"),
    "total": (CSV + "Total,,,,1287824,4.374,1227.6\n", r"line 8 \('Total'\)"),
    "footnote": (CSV + "Source: our lab\n", "line 8"),
    "brackets": (CSV.replace("-20.75", "(20.75)").replace("-1.25", "1.25-"), "negative: 'größe' has '1.25-'"),
    "cp1252": (CSV.encode("cp1252"), "cp1252.*größe"),
    "spreadsheet error": (CSV.replace(",,", ",#DIV/0!,"), "'größe' has '#DIV/0!' on line 4"),
    "two sheets": (workbook(notes=[["read me"]], data=ROWS), "'data', not 'notes'"),
}


@pytest.mark.parametrize("form", WARNED)
def test_forms_that_give_the_same_table_and_a_warning(read, form):
    content, message = WARNED[form]
    with pytest.warns(UserWarning, match=message) as caught:
        pd.testing.assert_frame_equal(read(content), TABLE, check_exact=True)
    assert len(caught) == 1


REFUSED = {
    "empty": ("", "is empty"),
    "header only": (LINES[0], "no rows of data"),
    "no header": ("".join(LINES[1:]), "Line 1 holds data"),
    "units": (LINES[0] + ",,,,count,cm,-\n" + "".join(LINES[1:]), r"Lines 1 and 2 .*skip_lines=\[2\]"),
    "dashes for units": (LINES[0] + ",,,,-,-,-\n" + "".join(LINES[1:]), "Lines 1 and 2"),
    "two files in one": (CSV + CSV, "Line 8 repeats the header"),
    "cut short": (CSV[:-12], "Line 7 has 5 cells, but the header has 7"),
    "stray separator": (CSV.replace("São Paulo", "São, Paulo"), "Line 5 has 8 cells"),
    "open quote": (CSV.replace("S2", '"S2').replace("S4", '"S4'), "Line 3 opens a quotation mark"),
    "repeated names": (CSV.replace("reads", "größe "), "Repeated column names: 'größe'"),
    "ambiguous comma": ("a\tb\n1,234\t5\n2,500\t6\n", "'1,234' may start the decimals"),
    "ambiguous point": ("a;b\n1.234;5\n2.500;6\n", "'1.234' may start the decimals"),
    "mixed encodings": (CSV.encode().replace("ã".encode(), b"\xe3"), "Line 5 is not UTF-8"),
    "cut gzip": (gzip.compress(CSV.encode())[:-20], "damaged or cut short"),
    "cut bz2": (bz2.compress(CSV.encode())[:-20], "table.dat: .*end"),
    "cut parquet": (TABLE.to_parquet()[:-20], "damaged or cut short"),
    "cut xlsx": (workbook(data=ROWS)[:-100], "damaged or cut short"),
    "several files": (zipped(CSV, CSV), "archive of 2 files"),
    "xls": (b"\xd0\xcf\x11\xe0\xa1\xb1", r"old \(.xls\)"),
    "binary": (bytes(range(256)) * 4, "not text"),
    "shifted in a sheet": (workbook(data=[ROWS[0][1:], *ROWS[1:]]), "names may be shifted"),
}


@pytest.mark.parametrize("form", REFUSED)
def test_forms_that_are_refused(read, form):
    content, message = REFUSED[form]
    with pytest.raises(ValueError, match=message):
        read(content)


def test_options_settle_what_is_ambiguous(read):
    assert read("a;b\n1.234;5\n2.500;6\n", decimal=",")["a"].tolist() == [1234, 2500]
    assert read("a;b\n1.234;5\n2.500;6\n", decimal=".")["a"].tolist() == [1.234, 2.5]
    assert read("город,x\nОмск,1\n".encode("cp1251"), encoding="cp1251")["город"].tolist() == ["Омск"]
    assert read("a:b\n1:2\n", sep=":").to_dict("list") == {"a": [1], "b": [2]}
    assert read(REFUSED["units"][0], skip_lines=[2]).equals(TABLE)
    assert read(workbook(small=[["a"], [1]], data=ROWS), sheet="small").to_dict("list") == {"a": [1]}
    coded = read("a,b\n1,-999.0\n<LOD,2\n-999,3\n", na_values=["<LOD", -999])
    np.testing.assert_array_equal(coded, [[1, np.nan], [np.nan, 2], [np.nan, 3]])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"index_col": "SITE"}, "no column 'SITE'.*Did you mean 'site'"),
        ({"sheet": "data"}, "not a workbook"),
        ({"encoding": "klingon"}, "Unknown encoding"),
        ({"encoding": "ascii"}, "not valid ascii"),
        ({"sep": ", "}, "one character"),
        ({"decimal": ";"}, "decimal must be"),
        ({"skip_lines": 2}, "must list line numbers"),
    ],
)
def test_bad_options(read, options, message):
    with pytest.raises(ValueError, match=message):
        read(CSV, **options)


@pytest.mark.parametrize(
    "content",
    [
        '"","y","x"\n"a",1,0.5\n"b",0,NA\n',  # write.csv
        '"";"y";"x"\n"a";1;0,5\n"b";0;NA\n',  # write.csv2
        '"y" "x"\n"a" 1 0.5\n"b" 0 NA\n',  # write.table
        "y\tx\na\t1\t0.5\nb\t0\tNA\n",
        "Unnamed: 0,y,x\na,1,0.5\nb,0,\n",
    ],
)
def test_row_names_become_the_index(read, content):
    expected = pd.DataFrame({"y": [1, 0], "x": [0.5, np.nan]}, index=["a", "b"])
    pd.testing.assert_frame_equal(read(content), expected)


def test_narrow_tables(read):
    assert read("city\nNew York\nSan Jose\nLos Angeles\n").shape == (3, 1)
    assert read("x\n1,5\n2,25\n1,75\n")["x"].tolist() == [1.5, 2.25, 1.75]
    assert read('"","y"\n"a","u"\n"b","v"\n')["y"].to_dict() == {"a": "u", "b": "v"}
    with pytest.warns(UserWarning, match="cell short"):
        assert read('"y"\n"a" "u"\n"b" "v"\n')["y"].to_dict() == {"a": "u", "b": "v"}
    with pytest.warns(UserWarning, match="line 1"):
        assert read("Classes\nid,y\na,u\nb,v\n").to_dict("list") == {"id": ["a", "b"], "y": ["u", "v"]}


def test_a_fenced_table_of_two_columns(read):
    with pytest.warns(UserWarning, match="line 1 .*line 5"):
        assert read("```csv\nid,y\na,u\nb,v\n```\n").to_dict("list") == {"id": ["a", "b"], "y": ["u", "v"]}


def test_ids_and_names_stay_as_written(read):
    table = read("code,well,NA,7\n007,1_2,1,5\n008,1_3,2,6\n010,2_2,3,8\n")
    assert table.to_dict("list") == {
        "code": ["007", "008", "010"],
        "well": ["1_2", "1_3", "2_2"],
        "NA": [1, 2, 3],
        "7": [5, 6, 8],
    }
    assert read("x,id\n1,1E5\n2,NA\n", index_col="id").index.tolist() == ["1E5", "NA"]


def test_text_with_separators_quotes_and_line_breaks(read):
    notes = ['a, "b"', "two\n\nlines", '5" disk']
    table = read('n,note\n1,"a, ""b"""\n2,"two\n\nlines"\n3,5" disk\n')
    assert table["note"].tolist() == notes


def test_a_label_that_reads_like_a_total_is_kept(read):
    assert read("grade,x\naverage,1\ngood,5\npoor,2\naverage,3\n")["x"].tolist() == [1, 5, 2, 3]


def test_an_unlabelled_total_is_pointed_out(read):
    with pytest.warns(UserWarning, match="Line 8 is the sum"):
        read("a,b\n" + "".join(f"{i},{2 * i}\n" for i in [1, 2, 3, 4, 5, 6, 21]))


def test_a_word_among_numbers_is_located(read):
    with pytest.warns(UserWarning, match="'reads' has 'about 7' on line 6"):
        table = read(CSV.replace(",7,", ",about 7,"))
    assert table["reads"].tolist() == ["1234567", "950", "20100", "31000", "about 7", "1200"]


@pytest.mark.parametrize("label", ["Normal", "normal.", "nor mal", "ｎｏｒｍａｌ"])
def test_lookalike_labels_are_kept_apart_and_named(read, label):
    with pytest.warns(UserWarning, match=f"'y' has '{label}' and 'normal'"):
        assert read(CSV.replace("normal", label, 1))["y"].nunique() == 3


GENES = pd.DataFrame(
    {"TP53": [0.5, 1.5, 2.5], "nan": [1, 2, 4], "7": [0.25, np.nan, 1]}, index=["A", "B", "C"]
)


@pytest.mark.parametrize(
    "content",
    [
        GENES.T.to_csv(),
        GENES.T.to_csv(index_label="gene", sep=";", decimal=","),
        GENES.T.to_csv(index_label=False, sep="\t", na_rep="NA"),
        GENES.T.to_parquet(),
        GENES.T.reset_index().to_parquet(),
        workbook(data=[line.split(",") for line in GENES.T.to_csv().splitlines()]),
    ],
    ids=["corner", "named", "short", "parquet index", "parquet column", "xlsx"],
)
def test_transposing(read, content):
    pd.testing.assert_frame_equal(read(content, transpose=True), GENES, check_dtype=False)


def test_transposing_with_annotation_and_a_class_row(read):
    content = "probe,symbol,A,B,C\ny,class,ill,well,ill\np1,TP53,1.5,2,3\np2,MYC,4,5,6.5\np3,MYC,7,8,9\n"
    with pytest.warns(UserWarning, match="annotation.*'symbol'"):
        table = read(content, transpose=True)
    assert table.loc["B"].to_dict() == {"y": "well", "p1": 2, "p2": 5, "p3": 8}
    with pytest.raises(ValueError, match="Repeated names in column 2: 'MYC'"):
        read(content, transpose=True, index_col="symbol")


def test_transposing_finds_names_in_the_last_column(read):
    table = read("A,B,gene\n0.5,1.5,TP53\n2,3.5,MYC\n", transpose=True)
    assert table.to_dict("index") == {"A": {"TP53": 0.5, "MYC": 2}, "B": {"TP53": 1.5, "MYC": 3.5}}


def test_transposing_a_table_of_labels(read):
    table = read("snp,A,B\nrs1,AA,AG\nrs2,CT,CC\n", transpose=True)
    assert table.to_dict("index") == {"A": {"rs1": "AA", "rs2": "CT"}, "B": {"rs1": "AG", "rs2": "CC"}}


def test_floats_share_one_block(read):
    table = read("a,t,b,k,c\n0.5,u,1.5,1,2.5\n1,v,2,2,3\n")
    assert sorted(block.shape[0] for block in table._mgr.blocks) == [1, 1, 3]


def test_paths_that_are_not_files(tmp_path):
    with pytest.raises(FileNotFoundError, match="does not exist"):
        read_table(tmp_path / "absent.csv")
    with pytest.raises(IsADirectoryError, match="is a folder"):
        read_table(tmp_path)
