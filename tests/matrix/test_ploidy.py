"""Haploid and polyploid samples, and the ways in which a VCF may give dosages."""

import bz2
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import smisis
from smisis._core.matrix import as_source

pytest.importorskip("cyvcf2")

NAN = np.nan
DECLARED = {"GT": "1,Type=String", "DS": "A,Type=Float", "GP": "G,Type=Float"}


def write_vcf(path, *records, declared=DECLARED):
    """A record is "CHROM REF ALT FORMAT" and then a cell for each sample. They are named v1, v2, ..."""
    lines = ["##fileformat=VCFv4.3"]
    lines += [f'##FORMAT=<ID={name},Number={kind},Description="">' for name, kind in declared.items()]
    samples = [f"s{at}" for at in range(len(records[0].split()) - 4)]
    lines.append("\t".join(["#CHROM\tPOS\tID\tREF\tALT\tQUAL\tFILTER\tINFO\tFORMAT", *samples]))
    for number, record in enumerate(records, 1):
        chromosome, ref, alt, *rest = record.split()
        lines.append("\t".join([chromosome, str(number), f"v{number}", ref, alt, ".", ".", ".", *rest]))
    path.write_text("\n".join(lines) + "\n")
    return path


def values_of(path):
    source = as_source(path)
    return source.take_raw(np.arange(source.n_columns))


READ_AS = {
    "haploid dosages": (["X A G GT:DS 1:0.9 0:0.1 0/1:0.9 1/1:2"], [[1.8, 0.2, 0.9, 2]]),
    "all haploid": (["Y A G GT:DS 1:0.9 0:0.1", "Y A G GT 1 ."], [[1.8, 0.2], [2, NAN]]),
    "doubled already, even where rare": (
        ["X A G GT:DS 1:1.8 0/0:0", "X A G GT:DS 0:0.2 0/1:1"],
        [[1.8, 0], [0.2, 1]],
    ),
    "haploids too uncertain to call": (
        ["X A G GT:DS 1:1 0:0 0/1:1", *(f"X A G GT:DS {dot}:0.45 0:0 {dot}:0.45" for dot in (".", "./."))],
        [[2, 0, 1], [0.9, 0, 0.45], [0.9, 0, 0.45]],
    ),
    "a man whom PLINK 2 once wrote as diploid": (
        ["X A G GT:DS 0/1:1 0:0 0/1:1", "X A G GT:DS .:0.45 0:0 ./.:0.45"],
        [[1, 0, 1], [0.9, 0, 0.45]],
    ),
    "a lone dot on an autosome": (["1 A G GT:DS .:0.5 0/0:0", "1 A G GT:DS .:0.5 .:1"], [[0.5, 0], [0.5, 1]]),
    "haploid probabilities": (["X A G GP 0.1,0.9 0,0.5,0.5 . 0,0,0"], [[1.8, 1.5, NAN, NAN]]),
    "ploidy from the probabilities": (["X A G DS:GP 0.9:0.1,0.9 0.9:0.1,0.9,0"], [[1.8, 0.9]]),
    "probabilities of three alleles": (
        ["1 A C,G GP 0,0,0,0,1,0 0,0,0.5,0.5,0,0 0,0,1"],
        [[1, 1, 0], [1, 0.5, 2]],
    ),
    "probabilities on Phred's scale": (["1 A G GP 0,90,90 90,3,3"], [[0, 1.5]]),
    "tetraploid calls": (["1 A C,G GT 0/0/1/1 1/1/1/2 ./. 0/./1/1"], [[2, 3, NAN, NAN], [0, 1, NAN, NAN]]),
    "tetraploid dosages": (["1 A G GT:DS 0/1/1/1:3.2 0/0/0/0:1.1"], [[3.2, 1.1]]),
    "tetraploid probabilities": (["1 A G GP 0,0,0,0.5,0.5 1,0,0,0,0"], [[3.5, 0]]),
    "mixed ploidy": (["1 A G GT 1 1/1 1/1/1"], [[2, 2, 3]]),
    "a large pool": ([f"1 A G GT {'/'.join('1' * 200)} ."], [[200, NAN]]),
    "no ALT": (
        ["1 A . GT 0/0 ./.", "1 A . DS 0 .", "1 A <NON_REF> GT 0/0 0/0"],
        [[0, NAN], [0, NAN], [0, 0]],
    ),
    "a gVCF's other allele": (["1 A G,<NON_REF> GT 0/1 1/1"], [[1, 2]]),
    "calls before the first dosage": (["1 A G GT 0/1 ./.", "1 A G DS 0.5 2"], [[1, NAN], [0.5, 2]]),
}


@pytest.mark.parametrize(
    "declared", [DECLARED, {}, {"DS": "1,Type=String"}], ids=["typed", "undeclared", "text"]
)
@pytest.mark.parametrize("case", READ_AS)
def test_counts(case, declared, tmp_path):
    records, expected = READ_AS[case]
    path = write_vcf(tmp_path / "a.vcf", *records, declared=declared)
    assert_allclose(values_of(path), expected, atol=1e-6)
    assert not as_source(path).alerts


def test_a_mans_x_is_what_plink_2_makes_of_it():
    folder = Path(__file__).with_name("saved_by_plink")
    assert_allclose(values_of(folder / "imputed.vcf"), 2 - values_of(folder / "imputed.raw"))


def test_a_vcf_is_known_by_its_content_in_any_compression(tmp_path):
    content = write_vcf(tmp_path / "a.txt", "1 A G GT 0/1 1/1").read_bytes()
    (tmp_path / "a.vcf.bz2").write_bytes(bz2.compress(content, 1))
    assert values_of(tmp_path / "a.txt").tolist() == values_of(tmp_path / "a.vcf.bz2").tolist() == [[1, 2]]


def test_dosages_that_contradict_the_calls(tmp_path):
    sound = " 0/0:0.1" * 20
    path = write_vcf(
        tmp_path / "a.vcf", "1 A G GT:DS" + " 0/0:2" * 20 + " 0/1:1", f"1 A G GT:DS{sound} 1/1:0"
    )
    assert_allclose(values_of(path), [[0] * 20 + [1], [0.1] * 20 + [0]], atol=1e-6)
    replaced, used = as_source(path).alerts
    assert "the calls were used there: 'v1'" in replaced and "and were used: 'v2'" in used


def test_bare_dosages_on_x_that_look_haploid_are_pointed_out(tmp_path):
    counts = np.random.default_rng(0).binomial([1, 2] * 20, 0.5, (60, 40))
    for scale, n_alerts in (([1, 1], 1), ([2, 1], 0)):
        records = ["X A G DS " + " ".join(map(str, line)) for line in counts * np.tile(scale, 20)]
        assert len(as_source(write_vcf(tmp_path / "a.vcf", *records)).alerts) == n_alerts


@pytest.mark.parametrize("name", ["X", "chrY", "MT", "chrM", "24"])
def test_one_variant_of_bare_dosages_that_may_be_haploid_is_pointed_out(tmp_path, name):
    (alert,) = as_source(write_vcf(tmp_path / "a.vcf", f"{name} A G DS 1 0 0.9 .")).alerts
    assert "never exceed 1 in 2 samples" in alert
    for record in (f"{name} A G DS 2 0 1.8 .", f"{name} A G GT:DS 1:1 0:0", "1 A G DS 1 0"):
        assert not as_source(write_vcf(tmp_path / "a.vcf", record)).alerts


def fitted_on(path, ploidy, alleles="A G"):
    """A fit in which the trait is the count of ALT at v1."""
    counts = np.arange(40) % (ploidy + 1)
    cells = " ".join("/".join("0" * (ploidy - count) + "1" * count) for count in counts)
    people = pd.DataFrame({"y": counts + 0.01 * np.sin(np.arange(40))}, [f"s{at}" for at in range(40)])
    return smisis.isis("y ~ .", people, columns=write_vcf(path, f"1 {alleles} GT {cells}")), people[:2]


def test_the_other_allele_of_a_tetraploid(tmp_path):
    res, people = fitted_on(tmp_path / "a.vcf", 4)
    with pytest.warns(UserWarning, match="flipped"):
        predicted = res.predict(people, columns=write_vcf(tmp_path / "b.vcf", "1 G A GT 0/0/0/1 1/1/1/1"))
    assert_allclose(predicted, [3, 0], atol=0.02)
    for unclear in ("1 G A GT 0/1 1/1/1/1", "1 G A DS 1 3.5"):
        with pytest.raises(ValueError, match="number of copies"):
            res.predict(people, columns=write_vcf(tmp_path / "b.vcf", unclear))


def test_new_samples_who_all_have_the_reference(tmp_path):
    res, people = fitted_on(tmp_path / "a.vcf", 2)
    predicted = res.predict(people, columns=write_vcf(tmp_path / "b.vcf", "1 A . GT 0/0 0/0"))
    assert_allclose(predicted, res.params["Intercept"])
    # The A of the new file is the first base of the reference, and not the deletion.
    res, people = fitted_on(tmp_path / "a.vcf", 2, "AT A")
    with pytest.raises(ValueError, match="unclear which to count"):
        res.predict(people, columns=tmp_path / "b.vcf")
