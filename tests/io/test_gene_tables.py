"""The text formats of GEO, GenePattern, cBioPortal, featureCounts and PLINK."""

import gzip
import warnings

import numpy as np
import pandas as pd
import pytest

from smisis import read_table

GEO = """!Series_title\t"A study; with, marks"

!Sample_title\t"n 1"\t"t 2"\t"t 3"
!Sample_geo_accession\t"GSM1"\t"GSM2"\t"GSM3"
!Sample_characteristics_ch1\t"tissue: normal"\t"age: 61"\t"tissue: tumour"
!Sample_characteristics_ch1\t"age: 50"\t""\t"age: NA"
!series_matrix_table_begin
"ID_REF"\t"GSM1"\t"GSM2"\t"GSM3"
"1_at"\t1.5\t2.5\tnull
"2_at"\t4.5\t5.5\t6.5
!series_matrix_table_end
"""
GCT = "#1.2\n2\t3\nName\tDescription\tA\tB\tC\nTP53\tna\t1.5\t2.5\t\nMYC\t7\t4.5\t5.5\t6.5\n"
GCT_3 = (
    "#1.3\n2\t3\t2\t2\nid\tsymbol\tlength\tA\tB\tC\ndose\t-666\t-666\t1\t-666\t3\ncell\tna\tna\tx\ty\tx\n"
    "TP53\tp\t10\t1.5\t2.5\tNaN\nMYC\tm\t20\t4.5\t5.5\t6.5\n"
)
MATRIX = "Hugo_Symbol\tEntrez_Gene_Id\tA\tB\tC\nTP53\t1\t1.5\t2.5\t[Not Available]\nMYC\t2\t4.5\t5.5\t6.5\n"
COUNTS = (
    '# Program:featureCounts v2.0.1; Command:"featureCounts" "-a" "genes.gtf"\n'
    "Geneid\tChr\tStart\tEnd\tStrand\tLength\tgene_name\t/run/A.sorted.bam\t/run/B.bam\t/run/C.bam\n"
    "TP53\t1;1\t1;9\t5;12\t+;+\t9\tp\t1.5\t2.5\tNA\nMYC\t8\t1\t5\t-\t5\tm\t4.5\t5.5\t6.5\n"
)
VALUES = [[1.5, 4.5], [2.5, 5.5], [np.nan, 6.5]]


@pytest.fixture
def read(tmp_path):
    """The table, with what the reader said in `attrs`."""

    def read(content, name="file.txt", **options):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            frame = read_table(tmp_path / name, **options)
        frame.attrs["said"] = " ".join(str(one.message) for one in caught)
        return frame

    return read


@pytest.mark.parametrize(
    "text", [GEO, GCT, GCT_3, MATRIX, COUNTS], ids=["geo", "gct", "gct3", "cbio", "counts"]
)
def test_the_orientation_needs_no_telling(read, text):
    frame = read(text)
    np.testing.assert_array_equal(frame.iloc[:, -2:], VALUES)
    assert list(frame.index) == (["GSM1", "GSM2", "GSM3"] if text is GEO else ["A", "B", "C"])
    assert list(frame.columns[-2:]) == (["1_at", "2_at"] if text is GEO else ["TP53", "MYC"])
    pd.testing.assert_frame_equal(
        read(gzip.compress(("\ufeff" + text.replace("\n", "\r\n")).encode())), frame
    )
    np.testing.assert_array_equal(read(text, transpose=True), VALUES)


@pytest.mark.parametrize("text", [MATRIX, COUNTS], ids=["cbio", "counts"])
def test_after_a_spreadsheet_added_a_title_and_a_total(read, text):
    total = "Total" + "\t9" * text.splitlines()[-1].count("\t")
    frame = read(f"Study 1\n{text.replace('Geneid', 'GeneID').replace('Hugo_S', 'HUGO_S')}{total}\n")
    np.testing.assert_array_equal(frame, VALUES)
    assert "line 1 ('Study 1'), line" in frame.attrs["said"]


def test_geo_characteristics_go_by_their_tags_and_not_their_lines(read):
    frame = read(GEO)
    assert list(frame.columns[:-2]) == ["tissue", "age"]
    assert frame.tissue.fillna("").tolist() == ["normal", "", "tumour"]
    np.testing.assert_array_equal(frame.age, [50, 61, np.nan])


def test_gct_descriptions_of_the_samples(read):
    frame = read(GCT_3)
    np.testing.assert_array_equal(frame.dose, [1, np.nan, 3])
    assert frame.cell.tolist() == ["x", "y", "x"]
    assert list(read(GCT_3, index_col="symbol").columns[-2:]) == ["p", "m"]


@pytest.mark.parametrize(
    ("labels", "expected", "said"),
    [
        ("0 1 0", "aba", ""),
        ("1 0 1", "bab", "GSEA would go by the order"),
        ("b\ta\nb", "bab", ""),
        ("y x y", "aba", "in the order in which they appear"),
    ],
)
def test_cls(read, labels, expected, said):
    frame = read(f"3 2 1\n# a b\n{labels}\n")
    assert "".join(frame.phenotype) == expected
    assert said in frame.attrs["said"] if said else not frame.attrs["said"]


def test_numeric_cls(read):
    assert read("#numeric\n#dose\n1 2.5 4\n").dose.tolist() == [1, 2.5, 4]


def test_blank_and_repeated_symbols_get_their_ids(read):
    frame = read(MATRIX + "\t3\t1\t2\t3\nMYC\t4\t7\t8\t9\n")
    assert list(frame.columns) == ["TP53", "MYC_2", "3", "MYC_4"]
    assert frame["MYC_4"].tolist() == [7, 8, 9]


def test_other_tables_that_begin_with_a_symbol(read):
    assert read("Hugo_Symbol,role\nTP53,guard\nMYC,driver\n").role.tolist() == ["guard", "driver"]
    frame = read("Hugo_Symbol,A,B,role\nTP53,1,2,guard\nMYC,3,4,driver\n", transpose=True)
    assert frame.to_dict("list") == {"TP53": [1, 2], "MYC": [3, 4]}


def test_clinical_files(read):
    header = "#Patient\tMonths\n#Id\tTime, in months\n#STRING\tNUMBER\n#1\t1\nPATIENT_ID\tOS_MONTHS\n"
    frame = read(header + "P1\t[Not Available]\nP2\t3.5\nP3\t[Discrepancy]\n")
    np.testing.assert_array_equal(frame.OS_MONTHS[["P1", "P2", "P3"]], [np.nan, 3.5, np.nan])


def test_plink_codes_for_missing(read):
    frame = read("FID IID status age smokes\n01 a 2 -9 0\n01 b 1 0 1\n02 c 0 30 1\n02 d -9 40 0\n")
    expected = [[2, np.nan, 0], [1, 0, 1], [np.nan, 30, 1], [np.nan, 40, 0]]
    np.testing.assert_array_equal(frame[["status", "age", "smokes"]], expected)
    assert frame.FID.tolist() == ["01", "01", "02", "02"]
    assert "-9 and 0 in 'status'" in frame.attrs["said"]
    assert read("FID IID x\nf a 2\nf b 0\nf c 1\n", na_values=["NA"]).x.tolist() == [2, 0, 1]


def test_plink_files_without_a_header(read):
    fam = read("f a 0 0 1 2\nf b 0 0 0 1\ng c 0 0 2 -9\n", "study.fam")
    np.testing.assert_array_equal(fam[["SEX", "PHENOTYPE"]], [[1, 2], [np.nan, 1], [2, np.nan]])
    assert read("f a 1.5\nf b 0\ng c 2\n", "study.phen").PHENO1.tolist() == [1.5, 0, 2]


def test_a_genotype_of_zero_is_not_missing(read):
    frame = read("FID IID PAT MAT SEX PHENOTYPE rs1_A\nf a 0 0 1 2 0\nf b 0 0 2 0 2\nf c 0 0 2 1 NA\n")
    np.testing.assert_array_equal(frame[["PHENOTYPE", "rs1_A"]], [[2, 0], [np.nan, 2], [1, np.nan]])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (GEO.rpartition("!")[0], "lacks the line !series_matrix_table_end.*Download"),
        (GEO.replace('\t""', ""), "2 cells for 3 samples"),
        (GCT.partition("MYC")[0], "promises 2 rows and 3 samples, but the file has 1"),
        (GCT.replace("\tC", "\tA"), "Repeated sample names: 'A'"),
        ("4 2 1\n# a b\n0 1 0\n", "promises 4 samples"),
        (COUNTS[:-9], "Line 4 has 8 cells"),
        ("##fileformat=VCFv4.2\n", "Give it as columns="),
    ],
    ids=range(7),
)
def test_damage_is_named(read, text, message):
    with pytest.raises(ValueError, match=message):
        read(text)
