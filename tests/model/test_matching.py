"""Rows go by their ids, variants by their places and alleles, and a code for missing is pointed out."""

import numpy as np
import pandas as pd
import pytest
from bed_reader import open_bed, to_bed
from numpy.testing import assert_allclose
from statsmodels.tools.sm_exceptions import ValueWarning

import smisis

pytestmark = pytest.mark.filterwarnings("error::statsmodels.tools.sm_exceptions.ValueWarning")

N, P = 40, 5
RNG = np.random.default_rng(0)
G = RNG.integers(0, 3, (N, P)).astype(float)
Y = 2 * G[:, 3] + RNG.normal(size=N) / 2
IDS = np.array([f"s{i}" for i in range(N)])
ORDER = RNG.permutation(N)
PEOPLE = pd.DataFrame({"y": Y}, IDS)
WIDE = pd.DataFrame(G).add_prefix("rs")
SLOPE = np.polyfit(G[:, 3], Y, 1)[0]


@pytest.fixture
def bed(tmp_path):
    def bed(name="a.bed", counts=G, alleles="AG", **fields):
        usual = {"iid": IDS, "sid": list(WIDE), "chromosome": ["1"] * P, "bp_position": np.arange(1, P + 1)}
        usual |= {"allele_1": [alleles[0]] * P, "allele_2": [alleles[1]] * P}
        to_bed(tmp_path / name, np.ascontiguousarray(counts), usual | fields)
        return tmp_path / name

    return bed


def assert_matched(people, columns):
    fit = smisis.isis("y ~ .", people.iloc[ORDER], columns=columns)
    assert fit.params.iloc[1:].tolist() == pytest.approx([SLOPE])


def test_ids_that_lost_their_zeros_or_became_floats(bed):
    padded = bed(iid=[f"{i:04}" for i in range(1, N + 1)])
    assert_matched(PEOPLE.set_axis(np.arange(1, N + 1)), padded)
    assert_matched(pd.DataFrame({"id": np.arange(1.0, N + 1), "y": Y}), padded)


def test_ids_that_repeat_across_families(bed):
    ids = {"FID": [f"f{i // 4}" for i in range(N)], "IID": [f"k{i % 4}" for i in range(N)]}
    path = bed(fid=ids["FID"], iid=ids["IID"])
    assert_matched(pd.DataFrame(ids | {"y": Y}), path)
    assert_matched(pd.DataFrame(ids | {"y": Y}).set_index(["FID", "IID"]), path)
    with pytest.raises(ValueError, match="Give the data FID and IID"):
        assert_matched(pd.DataFrame({"IID": ids["IID"], "y": Y}), path)


def test_parquet_ids_stored_as_a_range(tmp_path):
    index = pd.RangeIndex(101, 101 + N, name="sample")
    WIDE.set_axis(index).to_parquet(tmp_path / "a.parquet")
    assert_matched(PEOPLE.set_axis(index), tmp_path / "a.parquet")


def test_xarray():
    assert_matched(PEOPLE, pytest.importorskip("xarray").DataArray(WIDE.set_axis(IDS)))


def test_anndata_with_its_default_names_and_its_raw():
    cells = pytest.importorskip("anndata").AnnData(G)
    cells.raw, cells.obs["y"] = cells, Y
    assert_matched(cells.obs, cells)
    assert_matched(cells.obs, cells.raw)
    assert smisis.ISIS(cells.obs.y.iloc[ORDER], cells).fit().params.iloc[1] == pytest.approx(SLOPE)


def test_repeated_barcodes():
    twice = np.tile(IDS[: N // 2], 2)
    assert smisis.isis("y ~ .", PEOPLE.set_axis(twice), columns=WIDE.set_axis(twice)).selected == ["rs3"]
    with pytest.raises(ValueError, match="sample ids of columns= repeat"):
        assert_matched(PEOPLE.set_axis(twice), WIDE.set_axis(twice))
    with pytest.warns(ValueWarning, match="share a sample id"):
        smisis.ISIS.from_formula("y ~ .", PEOPLE.set_axis(twice), columns=WIDE.set_axis(IDS))


def test_position_is_never_used_in_silence_beside_labels(bed):
    plain = PEOPLE.reset_index(drop=True)
    for people, columns in ((PEOPLE, G), (plain.iloc[ORDER], G), (plain, bed())):
        with pytest.warns(ValueWarning, match="matched by position"):
            smisis.ISIS.from_formula("y ~ .", people, columns=columns)
        with pytest.warns(ValueWarning, match="matched by position"):
            smisis.ISIS(people.y, columns)
    assert smisis.ISIS.from_formula("y ~ .", plain, columns=G).nobs == N


def test_a_relative_path_outlives_a_change_of_folder(bed, tmp_path, monkeypatch):
    bed()
    monkeypatch.chdir(tmp_path)
    models = [smisis.ISIS(PEOPLE.y, columns) for columns in ("a.bed", open_bed("a.bed"))]
    monkeypatch.chdir(tmp_path.parent)
    assert [model.screen().ranking.index[0] for model in models] == ["rs3", "rs3"]


def test_alleles_are_flipped_where_that_is_certain(bed, tmp_path):
    fit = smisis.isis("y ~ .", PEOPLE, columns=bed())
    fit.to_json(tmp_path / "fit.json")
    stored = smisis.read_json(tmp_path / "fit.json")
    for columns, said in (
        (bed("b.bed", 2 - G, "GA"), "flipped"),
        (open_bed(bed(), count_A1=False), "flipped"),
        (bed("c.bed", G, "TC"), "other strand"),
        (bed("d.bed", bp_position=np.arange(11, 11 + P)), "another genome build"),
    ):
        with pytest.warns(ValueWarning, match=said):
            assert_allclose(stored.predict(PEOPLE, columns=columns), fit.fittedvalues)
    with pytest.raises(ValueError, match="A/C in the new data, but had A/G"):
        stored.predict(PEOPLE, columns=bed("e.bed", G, "AC"))
    assert stored._loci(["rs3", "rs1"]).to_dict("index") == {"rs3": {"chromosome": "1", "position": 4}}
    assert fit._loci(["rs1", "age"]).to_dict("index") == {"rs1": {"chromosome": "1", "position": 2}}

    symmetric = smisis.isis("y ~ .", PEOPLE, columns=bed("f.bed", G, "AT"))
    with pytest.raises(ValueError, match="unclear which to count"):
        symmetric.predict(PEOPLE, columns=bed("g.bed", 2 - G, "TA"))


def test_nameless_variants_are_known_by_their_place(bed):
    fit = smisis.isis("y ~ .", PEOPLE, columns=bed(sid=["."] * P))
    assert fit.selected == ["1:4:G:A"]
    other = bed("b.bed", G[:, ::-1], chromosome=["chr1"] * P, bp_position=np.arange(P, 0, -1))
    assert_allclose(fit.predict(PEOPLE, columns=other), fit.fittedvalues)


@pytest.mark.parametrize(("code", "dtype"), [(-9, float), (-999, float), (-127, np.int8)])
def test_codes_for_missing_values(code, dtype):
    coded = G.astype(dtype)
    coded[:2, 3] = code
    with pytest.warns(ValueWarning, match=f"{code} stands apart from the other values of 'x4'"):
        smisis.ISIS(Y, coded)
    with pytest.warns(ValueWarning, match=f"{code} stands apart from the other values of 'y'"):
        smisis.ISIS(coded[:, 3], G)
    fit = smisis.ISIS(Y, G).fit()
    with pytest.warns(ValueWarning, match=f"{code} stands apart"):
        fit.predict(coded)


def test_a_value_among_its_like_is_no_code():
    assert smisis.ISIS(Y, np.column_stack([G, np.arange(N) % 19 - 9])).nobs == N


def test_names_of_two_levels():
    data = pd.concat({"dna": WIDE}, axis=1)
    data["y"] = Y
    fit = smisis.isis("y ~ .", data)
    assert fit.params.to_dict()["('dna', 'rs3')"] == pytest.approx(SLOPE)
    assert_allclose(fit.predict(data), fit.fittedvalues)
