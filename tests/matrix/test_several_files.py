"""A list or a pattern of files as one source."""

import pickle

import bed_reader
import numpy as np
import pandas as pd
import pytest
from matrix.column_checks import awkward_matrix, check_source
from numpy.testing import assert_allclose
from scipy import sparse

import smisis
from smisis._cli import main
from smisis._core.matrix import as_source

N, RNG = 90, np.random.default_rng(0)
IDS = np.array([f"s{at}" for at in range(N)])
GENOTYPES = np.where(RNG.random((N, 60)) < 0.02, np.nan, RNG.binomial(2, 0.4, (N, 60)))
GENES = pd.DataFrame(RNG.lognormal(5, 1, (N, 20)), IDS).add_prefix("g")
PEOPLE = pd.DataFrame({"y": np.nan_to_num(GENOTYPES[:, 3] - GENOTYPES[:, 45]) + RNG.normal(0, 0.3, N)}, IDS)


def write_bed(path, columns, rows=slice(None), *, flipped=False, **properties):
    columns, values = np.array(columns), GENOTYPES[rows][:, columns]
    alleles = {"allele_1": ["AG"[flipped]] * len(columns), "allele_2": ["GA"[flipped]] * len(columns)}
    variants = {
        "sid": [f"rs{at}" for at in columns],
        "chromosome": 1 + columns // 20,
        "bp_position": 1 + columns,
    }
    properties = {"iid": IDS[rows], **variants, **alleles, **properties}
    bed_reader.to_bed(path, 2 - values if flipped else values, properties=properties)
    return path


@pytest.fixture
def study(tmp_path):
    """The genotypes in all.bed, and in three files whose samples are in different orders."""
    write_bed(tmp_path / "all.bed", range(60))
    write_bed(tmp_path / "chr1.bed", range(20))
    write_bed(tmp_path / "chr2.bed", range(20, 40), slice(None, None, -1))
    write_bed(tmp_path / "chr10.bed", range(40, 60), np.random.default_rng(1).permutation(N))
    return tmp_path


@pytest.mark.parametrize("pattern", ["chr*.bed", "chr*"])
def test_a_pattern_gives_the_merged_file(study, pattern, narrow_blocks):
    source = as_source(study / pattern)
    check_source(source, GENOTYPES)
    assert source.names() == as_source(study / "all.bed").names()
    assert source.variants.position.tolist() == list(range(1, 61)) and source.imputes_by_default


def test_matrices_without_ids_go_by_position(narrow_blocks):
    x = awkward_matrix()
    source = as_source([x[:, :7], sparse.csr_array(x[:, 7:])])
    check_source(source, x)
    assert source.name(9) == "x10"
    with pytest.raises(ValueError, match="part 1 has no sample ids"):
        as_source([x, x[1:]])


def test_fit_predict_and_pickle(study, monkeypatch):
    merged = smisis.isis("y ~ .", PEOPLE, columns=study / "all.bed")
    monkeypatch.chdir(study)
    model = smisis.ISIS.from_formula("y ~ .", PEOPLE, columns="chr*.bed")
    saved = pickle.dumps(model)
    write_bed(study / "chr3.bed", range(20))  # the pickle has the files, and not the pattern
    monkeypatch.chdir(study.parent)
    files = [study / f"chr{number}.bed" for number in (1, 2, 10)]
    from_arrays = smisis.ISIS(PEOPLE["y"], list(map(str, files)))
    assert sorted(merged.selected) == ["rs3", "rs45"]
    for res in (model.fit(), pickle.loads(saved).fit(), pickle.loads(pickle.dumps(from_arrays)).fit()):
        pd.testing.assert_series_equal(res.params, merged.params)
    new = [files[0], write_bed(study / "new.bed", range(40, 60), flipped=True)]
    with pytest.warns(UserWarning, match="'rs45': flipped"):
        assert_allclose(model.fit().predict(PEOPLE, columns=new), merged.fittedvalues)


def test_samples_that_a_file_lacks_are_reported(study):
    files = [study / "chr1.bed", write_bed(study / "x.bed", range(40, 60), slice(5, None))]
    with pytest.warns(UserWarning) as caught:
        res = smisis.isis("y ~ .", PEOPLE, columns=files)
    assert res.nobs == N - 5
    assert "Only the 85 samples in every part of columns= can be used: x.bed has 85" in str(caught[0].message)


def test_families_tell_samples_of_one_name_apart(study):
    people = {"fid": np.arange(N) // 2, "iid": np.tile(["1", "2"], N // 2)}
    first = write_bed(study / "a.bed", [0], **people)
    backwards = write_bed(
        study / "b.bed", [1], slice(None, None, -1), **{k: v[::-1] for k, v in people.items()}
    )
    as_in_a_vcf = pd.DataFrame({"g": GENOTYPES[:, 2]}, [f"{at // 2}_{at % 2 + 1}" for at in range(N)])[::-1]
    source = as_source([first, backwards, as_in_a_vcf])
    assert_allclose(source.take_raw(np.arange(3)), GENOTYPES[:, :3].T)


def test_an_id_on_two_chromosomes(study):
    files = [
        write_bed(study / f"{at}.bed", [at], sid=["rs"], allele_1=[allele])
        for at, allele in ((0, "A"), (30, "C"))
    ]
    assert as_source(files).names() == ["rs:G:A", "rs:G:C"]


def test_lists_that_cannot_be_combined(study):
    write_bed(study / "batch.bed", [0], iid=[f"t{at}" for at in range(N)])
    first = study / "chr1.bed"
    for holder, message in [
        ([first, study / "all.bed"], "chr1.bed and all.bed both have the column 'rs0'"),
        ([first, GENES.rename(columns={"g0": "rs5"})], "both have the column 'rs5'"),
        ([first, study / "chr*.bed"], "chr1.bed more than once"),
        ([first, study / "batch.bed"], "merge batches"),
        ([first, GENES.T], "transpose=True"),
        ([first, GENES.iloc[[0, 0, 1]]], "ids of part 2 repeat"),
        ([], "empty"),
    ]:
        with pytest.raises(ValueError, match=message):
            as_source(holder)
    with pytest.raises(FileNotFoundError, match="No file matches"):
        as_source(study / "chr*.pgen")


def test_genotypes_beside_expression_keep_their_own_rules(study):
    genes = GENES.copy()
    genes.iloc[0, 5] = np.nan
    genes[::-1].to_csv(study / "genes.csv")
    people = PEOPLE.assign(y=PEOPLE["y"] + np.log2(GENES["g2"] + 1))
    files = [study / "chr1.bed", study / "genes.csv", study / "chr10.bed"]
    res = smisis.isis("y ~ .", people, columns=files, transform="log2", keep="rs7 + g7")

    # A missing genotype is filled in, but a missing gene costs its row. Only the genes are transformed.
    snps = pd.DataFrame(GENOTYPES, IDS).add_prefix("rs").iloc[1:, np.r_[:20, 40:60]]
    plain = pd.concat([people[1:], snps.fillna(snps.mean()), np.log2(genes[1:] + 1)], axis=1)
    expected = smisis.isis("y ~ .", plain, keep="rs7 + g7")
    assert (res.nobs, sorted(res.selected)) == (N - 1, ["g2", "rs3", "rs45"])
    assert_allclose(res.params, expected.params[res.params.index], rtol=1e-6)
    assert "rs45 counts A at 3:46" in " ".join(res.summary().as_text().split())

    new = [GENES, files[0], write_bed(study / "new.bed", range(40, 60), flipped=True)]
    with pytest.warns(UserWarning, match="flipped"):
        assert_allclose(res.predict(people[1:], columns=new), expected.fittedvalues, rtol=1e-6)


def test_a_model_of_arrays_predicts_from_a_list(study):
    files = [str(study / "chr1.bed"), str(study / "chr10.bed")]
    res = smisis.ISIS(PEOPLE["y"], files).fit()
    pd.testing.assert_series_equal(res.predict(files), res.fittedvalues, check_names=False)


@pytest.mark.parametrize(
    "command",
    [
        "y~. people.csv --columns chr1.bed chr2.bed chr10.bed",
        "y~. people.csv --columns chr*.bed",
        "--columns chr1.bed --columns chr10.bed y~. people.csv",
    ],
)
def test_the_command(study, command, monkeypatch):
    monkeypatch.chdir(study)
    PEOPLE.to_csv("people.csv")
    assert main([*command.split(), "--save", "fit.json"]) == 0
    new = ["--predict-columns", "chr1.bed", "chr10.bed"]
    assert main(["--load", "fit.json", *new, "--predictions", "out.csv"]) == 0
    expected = smisis.isis("y ~ .", PEOPLE, columns="all.bed").fittedvalues
    assert_allclose(pd.read_csv("out.csv")["mean"], expected, atol=1e-6)
    assert main([*command.split(), "--coefficients", "chr10.fam"]) == 1
