"""From files as they are downloaded to a fit, by the command and from Python."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from bed_reader import to_bed

import smisis
from smisis._cli import main

N = 60
RNG = np.random.default_rng(0)
IDS = [f"S{i}" for i in range(N)]
GENES = pd.DataFrame(RNG.poisson(RNG.lognormal(4, 0.7, (N, 8))), IDS).add_prefix("G")
ILL = pd.Series(np.log(GENES.G4) + RNG.normal(size=N) / 3 > 4, IDS).map({True: "yes", False: "no"})
ORDER = RNG.permutation(N)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def agrees(capsys):
    """Checks that the command gives the fit to a plain frame, and returns what it said."""

    def agrees(command, formula, data, family="binomial", **options):
        status = main([formula, *command.split(), "--family", family, "--coefficients", "out.csv"])
        said = capsys.readouterr().err
        assert status == 0, said
        expected = smisis.isis(formula, data, family, **options)
        found = pd.read_csv("out.csv", index_col="term").coef
        assert expected.selected and list(found.index) == list(expected.params.index)
        np.testing.assert_allclose(found, expected.params, rtol=1e-6)
        return said

    return agrees


def genes_in_rows(label, **annotation):
    table = pd.concat([pd.DataFrame(annotation, GENES.columns), GENES.T], axis=1)
    return table.to_csv(sep="\t", index_label=label, lineterminator="\n")


def test_geo(agrees):
    lines = ["!Sample_geo_accession", *IDS], ["!Sample_characteristics_ch1", *("ill: " + ILL)]
    table = f"!series_matrix_table_begin\n{genes_in_rows('ID_REF')}!series_matrix_table_end\n"
    Path("series.txt").write_text("".join("\t".join(line) + "\n" for line in lines) + table)
    assert "became columns: 'ill'" in agrees("series.txt", "ill ~ .", GENES.assign(ill=ILL))
    ILL.iloc[ORDER].rename("ill").to_csv("people.csv")
    agrees("series.txt --transpose --samples people.csv", "ill ~ .", GENES.assign(ill=ILL))


def test_gct_with_cls(agrees):
    Path("a.gct").write_text(f"#1.2\n8\t{N}\n{genes_in_rows('Name', Description='na')}")
    Path("a.cls").write_text(f"{N} 2 1\n# no yes\n{' '.join(ILL)}\n")
    assert "by position" in agrees("a.gct --samples a.cls", "phenotype ~ .", GENES.assign(phenotype=ILL))


def test_featurecounts_with_a_covariate_that_is_no_count(agrees):
    places = {"Chr": "1;1", "Start": 1, "End": 9, "Strand": "+", "Length": 9}
    text = genes_in_rows("Geneid", **places).replace("\tS", "\t/run/S").replace("/run/St", "St")
    header, _, body = text.partition("\n")
    header = "\t".join(f"{name}.bam" if "/" in name else name for name in header.split("\t"))
    Path("counts.txt").write_text(f"# Program:featureCounts\n{header}\n{body}")
    people = pd.DataFrame({"ill": ILL, "age": np.arange(N) * 100.0, "gappy": [1.0, None] * (N // 2)})
    people.iloc[ORDER].to_csv("people.csv")
    by_hand = np.log2(1e6 * GENES.div(GENES.sum(axis=1), axis=0) + 1).join(people[["ill", "age"]])
    outputs = "--predict counts.txt --predictions new.csv"
    agrees(
        f"counts.txt --samples people.csv --transform logcpm --max-missing 0.2 {outputs}", "ill ~ .", by_hand
    )
    expected = smisis.isis("ill ~ .", by_hand, "binomial").predict(by_hand)
    np.testing.assert_allclose(pd.read_csv("new.csv")["mean"], expected, rtol=1e-6)


def test_cbioportal_leads_from_patients_to_their_samples(agrees):
    rng = np.random.default_rng(1)
    months, died = rng.exponential((50 / GENES.G4) ** 2), rng.random(N) < 0.8
    patients = np.array([f"P{i}" for i in ORDER])
    status = np.where(died, "1:DECEASED", "0:LIVING")
    tables = {
        "patient": pd.DataFrame({"PATIENT_ID": patients, "OS_MONTHS": months, "OS_STATUS": status})[::-1],
        "sample": pd.DataFrame({"PATIENT_ID": patients, "SAMPLE_ID": IDS}),
    }
    for name, table in tables.items():
        Path(f"data_clinical_{name}.txt").write_text("#a\n#b\n#c\n#1\n" + table.to_csv(sep="\t", index=False))
    Path("rna.txt").write_text(genes_in_rows("Hugo_Symbol", Entrez_Gene_Id=range(8)))
    formula, plain = "Surv(OS_MONTHS, OS_STATUS) ~ .", GENES.assign(OS_MONTHS=months, OS_STATUS=died)
    agrees("rna.txt --samples data_clinical_patient.txt", formula, plain, "cox")
    with warnings.catch_warnings(action="error"):
        fit = smisis.isis(formula, smisis.read_table("data_clinical_patient.txt"), "cox", columns="rna.txt")
    np.testing.assert_allclose(fit.params, pd.read_csv("out.csv").coef, rtol=1e-6)


def test_plink_phenotypes_and_places(agrees):
    counts = (GENES > 40).astype(np.int8) + (GENES > 70)
    places = {"chromosome": ["7"] * 8, "bp_position": 100 * np.arange(1, 9)}
    to_bed("a.bed", counts.to_numpy(), {"iid": IDS, "fid": IDS, "sid": list(GENES), **places})
    status = ILL.map({"no": 1, "yes": 2})
    status.iloc[:2] = -9, 0
    pd.DataFrame({"FID": IDS, "IID": IDS, "ill": status}).iloc[ORDER].to_csv("a.pheno", sep=" ", index=False)
    said = agrees("a.pheno --columns a.bed --ranking rank.csv", "ill ~ .", counts.assign(ill=ILL)[2:])
    assert "-9 and 0 in 'ill'" in said
    for name in ("out.csv", "rank.csv"):
        assert pd.read_csv(name, index_col="term").loc["G4", ["chromosome", "position"]].tolist() == [7, 500]
