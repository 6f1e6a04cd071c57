"""Files are told by their first bytes, and only a damaged one is called so."""

import bz2
import datetime
import gzip
import io
import lzma
import tracemalloc
import zipfile

import numpy as np
import pandas as pd
import pyarrow
import pyarrow.parquet
import pytest

import smisis
from smisis._core.io import raw
from smisis._core.matrix import as_source

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

OTHER_FORMATS = {
    "a.ped": (b"f p 0 0 1 -9 A A C G 0 0\n", "plink --file a --make-bed"),
    "a.tped": (b"1 rs1 0 100 A A C A\n", "plink --tfile a"),
    "a.gen.gz": (gzip.compress(b"1 v rs1 100 A G 1 0 0 0 0.5 0.5\n"), "plink2 --gen a.gen.gz .* a.sample"),
    "a.bed": (b"\x6c\x1b\x00\xff", "plink --bfile a"),
    "a.vcf": (b"COREARRAYx0A\x00\x01", "seqGDS2VCF"),
    "a.bam": (gzip.compress(b"BAM\x01\x00"), "featureCounts"),
    "a.fq": (b"@read1\nACGT\n+\nIIII\n", "FASTQ"),
    "a.loom": (b"\x89HDF\r\n", "read_loom"),
    "a.xpt": (b"HEADER RECORD*******LIBRARY HEADER", "read_sas"),
    "a.mat": (b"\0\0\0\0\1\0\0\0\1\0\0\0\0\0\0\0\2\0\0\0X\0", "option -v7"),
    "a.arff": (b"% iris\n\n@RELATION x\n@attribute a numeric\n@data\n1\n", "loadarff"),
    "a.svm": (b"1 1:0.5 3:2\n-1 2:1 3:4\n", "load_svmlight_file"),
    "wide.txt": (b"+1" + b" 10:0.25" * 999, "load_svmlight_file"),
    "a.feather": (b"ARROW1\0\0", "read_feather"),
    "my file.zst": (b"\x28\xb5\x2f\xfd", "zstd -d 'my file.zst'"),
}


@pytest.mark.parametrize("read", [smisis.read_table, as_source])
@pytest.mark.parametrize("name", OTHER_FORMATS)
def test_other_formats_get_their_command(read, name, tmp_path):
    content, command = OTHER_FORMATS[name]
    (tmp_path / name).write_bytes(content)
    with pytest.raises(ValueError, match=command):
        read(tmp_path / name)


def test_a_table_with_a_row_a_variant_is_refused_only_as_columns(tmp_path):
    (path := tmp_path / "a.traw").write_text(
        "CHR\tSNP\t(C)M\tPOS\tCOUNTED\tALT\tf_p\n1\trs1\t0\t5\tA\tG\t2\n"
    )
    assert smisis.read_table(path)["f_p"].tolist() == [2]
    with pytest.raises(ValueError, match="plink2 --import-dosage"):
        as_source(path)


@pytest.mark.parametrize("is_foreseen", [True, False])
def test_a_traw_too_large_for_the_memory_gets_its_command(tmp_path, monkeypatch, is_foreseen):
    def run_out(*args):
        raise MemoryError

    (path := tmp_path / "a.traw").write_text("CHR SNP (C)M POS COUNTED ALT f_p\n1 rs1 0 5 A G 2\n")
    monkeypatch.setattr(
        raw, *(("_may_fit", lambda path: False) if is_foreseen else ("decode_lines", run_out))
    )
    with pytest.raises(ValueError, match="needs a .fam.*plink2 --import-dosage"):
        smisis.read_table(path)


@pytest.mark.parametrize("read", [smisis.read_table, as_source])
@pytest.mark.parametrize("cut", [2, 3])
@pytest.mark.parametrize("has_ids", [True, False])
def test_a_pattern_of_parquet_parts_leads_to_their_folder(tmp_path, read, cut, has_ids):
    table = pd.DataFrame({"x": np.arange(4.0)}, list("abcd"))
    for name, part in (("a", table[:cut]), ("b", table[cut:])):
        part.to_parquet(tmp_path / f"{name}.parquet", index=has_ids)
    with pytest.raises((ValueError, FileNotFoundError), match="their folder"):
        read(tmp_path / "*.parquet")
    assert smisis.read_table(tmp_path).x.tolist() == [0, 1, 2, 3] and as_source(tmp_path).n_rows == 4


def zipped(content):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("inner", content)
    return buffer.getvalue()


@pytest.mark.parametrize(
    "pack", [bytes, gzip.compress, zipped, lambda content: lzma.compress(content, preset=0)]
)
@pytest.mark.parametrize(
    "start", [b"##fileformat=VCFv4.2\n", b"\x14\0\0\0" * 4 + b"bgen", b"\x01\x02" * 9, b""]
)
def test_a_large_file_in_the_wrong_place_is_refused_unread(pack, start, tmp_path):
    (path := tmp_path / "large").write_bytes(pack(start + bytes(2**22)))
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match="columns=|not text"):
            smisis.read_table(path)
        assert tracemalloc.get_traced_memory()[1] < 2**20
    finally:
        tracemalloc.stop()


def test_bzip2_of_any_level(tmp_path):
    (path := tmp_path / "a").write_bytes(bz2.compress(b"y,x\n1,2\n3,4\n", 1))
    assert smisis.read_table(path)["x"].tolist() == [2, 4]


def test_a_workbook_with_its_parts_elsewhere(tmp_path):
    pd.DataFrame({"y": [1, 3], "x": [2, 4]}).to_excel(tmp_path / "a.xlsx", index=False)
    with zipfile.ZipFile(tmp_path / "a.xlsx") as usual, zipfile.ZipFile(tmp_path / "b.xlsx", "w") as other:
        for name in usual.namelist():
            other.writestr(
                name.replace("workbook.x", "w.x"), usual.read(name).replace(b"/workbook.x", b"/w.x")
            )
    assert smisis.read_table(tmp_path / "b.xlsx")["x"].tolist() == [2, 4]


def test_an_archive_with_a_password_is_not_called_damaged(tmp_path):
    content = bytearray(zipped(b"y,x\n1,2\n"))
    content[content.index(b"PK\x01\x02") + 8] |= 1
    (path := tmp_path / "a.zip").write_bytes(content)
    with pytest.raises(ValueError, match="a.zip: The archive has a password"):
        smisis.read_table(path)


def dates_in(path):
    return smisis.read_table(path)["day"].to_numpy().astype("datetime64[D]").astype(str).tolist()


def test_far_dates_in_parquet(tmp_path):
    far = pyarrow.table({"day": [datetime.datetime(9999, 12, 31), datetime.datetime(1500, 1, 1)]})
    pyarrow.parquet.write_table(far, tmp_path / "a", use_deprecated_int96_timestamps=True, store_schema=False)
    assert dates_in(tmp_path / "a") == ["9999-12-31", "1500-01-01"]
    pyarrow.parquet.write_table(pyarrow.table({"day": pyarrow.array([2932897], "date32")}), tmp_path / "b")
    assert dates_in(tmp_path / "b") == ["10000-01-01"]


@pytest.mark.parametrize(("form", "counts"), [(b"%td", [2936550, 31]), (b"%tm", [12 * 8040, 1])])
def test_far_dates_in_stata(form, counts, tmp_path):
    pd.DataFrame({"day": np.array(counts, float)}).to_stata(path := tmp_path / "a.dta", write_index=False)
    path.write_bytes(path.read_bytes().replace(b"%10.0g", form.ljust(6, b"\0")))
    assert dates_in(path) == ["10000-01-01", "1960-02-01"]


def test_far_dates_in_spss(tmp_path):
    pyreadstat = pytest.importorskip("pyreadstat")
    seconds = np.array(["12000-01-01", "2000-01-01"], "datetime64[s]") - np.datetime64("1582-10-14")
    frame = pd.DataFrame({"day": seconds.astype(float)})
    pyreadstat.write_sav(frame, str(tmp_path / "a.sav"), variable_format={"day": "DATE11"})
    assert dates_in(tmp_path / "a.sav") == ["12000-01-01", "2000-01-01"]
