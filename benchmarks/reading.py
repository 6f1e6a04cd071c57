"""Time and memory to read each format, at a usual size and at ten times that.

python benchmarks/reading.py [CASE ...]    # each case is read in a process of its own
python benchmarks/reading.py pandas        # read_table beside pandas.read_csv, on a wide CSV
"""

import resource
import subprocess
import sys
import tempfile
import time
import warnings
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import io, sparse

import smisis
from smisis._core.matrix import as_source

RNG = np.random.default_rng(0)


def ids(count, prefix="s"):
    return [f"{prefix}{at}" for at in range(count)]


def write_lines(path, top, starts, width, words, bottom=()):
    """Each line is one of `starts` and then `width` of the `words`, drawn at random."""
    words = np.array(words, dtype=object)
    with path.open("w") as file:
        file.writelines(f"{line}\n" for line in top)
        for start in starts:
            print(start, "\t".join(words[RNG.integers(len(words), size=width)]), sep="\t", file=file)
        file.writelines(f"{line}\n" for line in bottom)


LEVELS = [f"{value:.3f}" for value in RNG.normal(8, 2, 1000)]
COUNTS = [str(value) for value in RNG.poisson(RNG.lognormal(4, 2, 1000))]


def geo(path, n, p):
    samples = "\t".join(ids(n))
    tags = "!Sample_characteristics_ch1" + "\ttissue: a\ttissue: b" * (n // 2)
    top = [f"!Sample_geo_accession\t{samples}", tags, "!series_matrix_table_begin", f"ID_REF\t{samples}"]
    write_lines(path, top, ids(p, "g"), n, LEVELS, ["!series_matrix_table_end"])


def gct(path, n, p):
    top = ["#1.2", f"{p}\t{n}", "\t".join(["Name", "Description", *ids(n)])]
    write_lines(path, top, (f"g{j}\tna" for j in range(p)), n, LEVELS)


def cbioportal(path, n, p):
    top = ["\t".join(["Hugo_Symbol", "Entrez_Gene_Id", *ids(n)])]
    write_lines(path, top, (f"g{j - (j % 50 == 1)}\t{j}" for j in range(p)), n, [*LEVELS, "NA"])


def featurecounts(path, n, p):
    top = ["\t".join(["Geneid", "Chr", "Start", "End", "Strand", "Length", *(f"{s}.bam" for s in ids(n))])]
    write_lines(path, top, (f"g{j}\t1;1\t1;9\t5;12\t+;+\t9" for j in range(p)), n, COUNTS)


def frame(n, p):
    return pd.DataFrame(RNG.normal(size=(n, p)), columns=ids(p, "g"))


def rds(path, n, p):
    import rdata

    rdata.write_rds(path, frame(n, p))


def spss(path, n, p):
    import pyreadstat

    pyreadstat.write_sav(frame(n, p), str(path))


def vcf(path, n, p, fields="GT", cells=("0/0", "0/1", "1/1") * 30 + ("./.",)):
    top = [
        "##fileformat=VCFv4.2",
        '##FORMAT=<ID=GT,Number=1,Type=String,Description="Genotype">',
        '##FORMAT=<ID=DS,Number=A,Type=Float,Description="Dosage">',
        "\t".join(["#CHROM", "POS", "ID", "REF", "ALT", "QUAL", "FILTER", "INFO", "FORMAT", *ids(n)]),
    ]
    starts = (f"1\t{j + 1}\trs{j}\tG\tA\t.\t.\t.\t{fields}" for j in range(p))
    write_lines(path, top, starts, n, cells)


def pgen(path, n, p):
    import pgenlib

    path.with_suffix(".psam").write_text("\n".join(["#IID", *ids(n), ""]))
    variants = (f"1\t{j + 1}\trs{j}\tG\tA" for j in range(p))
    path.with_suffix(".pvar").write_text("\n".join(["#CHROM\tPOS\tID\tREF\tALT", *variants, ""]))
    with pgenlib.PgenWriter(bytes(path), n, variant_ct=p, nonref_flags=False) as writer:
        for _ in range(p):
            writer.append_biallelic(RNG.integers(3, size=n, dtype=np.int8))


def raw(path, n, p):
    top = ["\t".join(["FID", "IID", "PAT", "MAT", "SEX", "PHENOTYPE", *ids(p, "rs")])]
    write_lines(path, top, (f"f\t{s}\t0\t0\t1\t-9" for s in ids(n)), p, ["0", "1", "2"] * 30 + ["NA"])


def sparse_counts(n, p):
    rows = (np.arange(0, p, 20) + RNG.integers(20, size=(n, p // 20))).ravel()
    arrays = 1 + RNG.poisson(1, len(rows)), rows, np.arange(n + 1) * (p // 20)
    return sparse.csc_array(tuple(array.astype(np.int32) for array in arrays), (p, n))


def tenx(path, n, p):
    io.mmwrite(path, sparse_counts(n, p))
    path.with_name("barcodes.tsv").write_text("\n".join(ids(n)))
    path.with_name("features.tsv").write_text("\n".join(f"E{j}\tg{j}" for j in range(p)))


def tenx_h5(path, n, p):
    import h5py

    counts = sparse_counts(n, p)
    lists = {"barcodes": ids(n), "features/id": ids(p, "E"), "features/name": ids(p, "g")}
    arrays = {name: getattr(counts, name) for name in ("data", "indices", "indptr", "shape")}
    with h5py.File(path, "w") as file:
        for name, values in (arrays | {name: np.array(one, "S") for name, one in lists.items()}).items():
            file.create_dataset(f"matrix/{name}", data=values, compression="gzip")


def layer(path, n, p):
    import anndata

    counts = sparse_counts(n, p).T
    anndata.AnnData(counts, layers={"counts": counts}).write_h5ad(path)


def bgen(path, n, p):
    """Dosages as UK Biobank has them: eight bits a probability, under zlib."""
    from bgen import BgenWriter

    chances = np.vstack([np.repeat(np.eye(3), [600, 250, 50], axis=0), RNG.dirichlet([1, 1, 1], 100)])
    with BgenWriter(path, n, samples=ids(n), compression="zlib") as writer:
        for j in range(p):
            writer.add_variant("", f"rs{j}", "1", j + 1, ["G", "A"], chances[RNG.integers(1000, size=n)])


def vcf_dosages(path, n, p):
    vcf(path, n, p, "GT:DS", ["0/0:0", "0/0:0.12", "0/1:0.94", "1/1:1.87"])


def zarr_store(path, n, p):
    import zarr

    array = zarr.open(str(path), mode="w", shape=(n, p), chunks=(n, 1000), dtype="f4")
    for start in range(0, p, 1000):
        array[:, start : start + 1000] = RNG.normal(size=(n, 1000))


def parquet_folder(path, n, p):
    path.mkdir()
    for start in range(0, n, 500):
        part = frame(min(500, n - start), p)
        part.set_axis(ids(n)[start : start + 500]).to_parquet(path / f"part.{start}.parquet")


def beds(path, n, p, n_files=22):
    """Write a fileset for each chromosome, in the place of the * of `path`."""
    rng = np.random.default_rng(0)  # the same genotypes in any number of files
    for number, own in enumerate(np.array_split(np.arange(p), n_files), 1):
        bed = path.with_name(path.name.replace("*", str(number)))
        codes = np.array(
            [sum(code << 2 * at for at, code in enumerate(four)) for four in product([0, 2, 3], repeat=4)]
        )
        bed.write_bytes(b"\x6c\x1b\x01" + rng.choice(codes.astype(np.uint8), (len(own), n // 4)).tobytes())
        bed.with_suffix(".bim").write_text("".join(f"{number} rs{j} 0 {j + 1} A G\n" for j in own))
        bed.with_suffix(".fam").write_text("".join(f"f {name} 0 0 1 -9\n" for name in ids(n)))


def fit(path):
    """Fit a trait of three columns."""
    source = as_source(path)
    y = source.take(np.array([0, 500, source.n_columns - 1])).sum(axis=0) + RNG.normal(size=source.n_rows)
    return smisis.ISIS(y, source).fit(n_jobs=1)


def npy(path, n, p):
    np.save(path, RNG.integers(500, size=(p, n), dtype=np.int32).T)


def one_pass(path):
    return as_source(path).audit()


def model(transform):
    return lambda path: smisis.ISIS(RNG.normal(size=as_source(path).n_rows), path, transform=transform)


MORE_ROWS, MORE_COLUMNS = (10, 1), (1, 10)
# The file's name, its writer and its reader, its usual rows and columns, and which of them grow.
CASES = {
    "geo": ("a.txt", geo, smisis.read_table, (200, 20_000), MORE_ROWS),
    "gct": ("a.gct", gct, smisis.read_table, (200, 20_000), MORE_COLUMNS),
    "cbioportal": ("a.txt", cbioportal, smisis.read_table, (200, 20_000), MORE_ROWS),
    "featurecounts": ("a.txt", featurecounts, smisis.read_table, (60, 60_000), MORE_ROWS),
    "rds": ("a.rds", rds, smisis.read_table, (200, 3_000), MORE_COLUMNS),
    "stata": ("a.dta", lambda f, *s: frame(*s).to_stata(f), smisis.read_table, (200, 3_000), MORE_COLUMNS),
    "spss": ("a.sav", spss, smisis.read_table, (200, 3_000), MORE_COLUMNS),
    "matlab": (
        "a.mat",
        lambda path, *shape: io.savemat(path, {"X": RNG.normal(size=shape)}),
        smisis.read_table,
        (200, 20_000),
        MORE_COLUMNS,
    ),
    "vcf": ("a.vcf", vcf, one_pass, (1_000, 20_000), MORE_COLUMNS),
    "pgen": ("a.pgen", pgen, one_pass, (1_000, 100_000), MORE_COLUMNS),
    "raw": ("a.raw", raw, one_pass, (1_000, 20_000), MORE_COLUMNS),
    "tenx": ("matrix.mtx", tenx, one_pass, (3_000, 20_000), MORE_ROWS),
    "dosages": ("a.vcf", vcf_dosages, one_pass, (1_000, 10_000), MORE_COLUMNS),
    "bgen": ("a.bgen", bgen, one_pass, (1_000, 20_000), MORE_COLUMNS),
    "tenx_h5": ("a.h5", tenx_h5, one_pass, (3_000, 20_000), MORE_ROWS),
    "layer": ("a.h5ad", layer, lambda path: one_pass(f"{path}/layers/counts"), (3_000, 20_000), MORE_ROWS),
    "zarr": ("a.zarr", zarr_store, one_pass, (1_000, 20_000), MORE_COLUMNS),
    "parquet": ("parts", parquet_folder, one_pass, (1_000, 5_000), MORE_ROWS),
    "one_bed": ("chr*.bed", partial(beds, n_files=1), fit, (2_000, 100_000), MORE_COLUMNS),
    "many_beds": ("chr*.bed", beds, fit, (2_000, 100_000), MORE_COLUMNS),
    "logcpm": ("a.npy", npy, model("logcpm"), (500, 20_000), MORE_COLUMNS),
    "rank": ("a.npy", npy, model("rank"), (500, 20_000), MORE_COLUMNS),
}


def peak_megabytes():
    """Of this process alone. `ru_maxrss` would inherit the peak of the one that started it."""
    status = Path("/proc/self/status")
    if status.exists():
        return int(status.read_text().partition("VmHWM:")[2].split()[0]) / 1e3
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def seconds(read, path):
    start = time.process_time()
    read(path)
    return time.process_time() - start


def measure(case, small, path):
    warnings.simplefilter("ignore")
    read = CASES[case][2]
    read(small)  # loads the libraries and the compiled code
    before = peak_megabytes()
    print(f"{seconds(read, path):.1f} s, {peak_megabytes() - before:,.0f} MB")


def compare_sizes(case):
    name, write, _, shape, growth = CASES[case]
    with tempfile.TemporaryDirectory() as warm_up:
        write(small := Path(warm_up, name), 200, 2_000 if shape[1] > 3_000 else 20)
        for n, p in (shape, np.multiply(shape, growth).tolist()):
            with tempfile.TemporaryDirectory() as folder:
                write(path := Path(folder, name), n, p)
                size = sum(one.stat().st_size for one in Path(folder).rglob("*") if one.is_file())
                print(f"{case:14}{n:,} x {p:,}, files {size / 1e6:.0f} MB", end=": ", flush=True)
                subprocess.run([sys.executable, __file__, "--measure", case, small, path], check=True)


def compare_with_pandas(rows=200, columns=100_000):
    values = RNG.standard_normal((rows, columns))
    readers = {
        "read_table": smisis.read_table,
        "read_csv": pd.read_csv,
        "read_csv(low_memory=False)": lambda path: pd.read_csv(path, low_memory=False),
    }
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "wide.csv"
        for name, spell in {"4 decimals": "{:.4f}".format, "17 digits": repr}.items():
            with path.open("w") as file:
                print("y", *ids(columns, "x"), sep=",", file=file)
                for i, row in enumerate(values):
                    print("ab"[i % 2], ",".join(map(spell, row.tolist())), sep=",", file=file)
            print(f"{rows} x {columns:,}, {name}, {path.stat().st_size / 1e6:.0f} MB (processor time)")
            for reader, read in readers.items():
                print(f"  {reader:28}{seconds(read, path):6.1f} s", flush=True)


if __name__ == "__main__":
    if sys.argv[1:2] == ["--measure"]:
        measure(*sys.argv[2:])
    elif sys.argv[1:] == ["pandas"]:
        compare_with_pandas()
    else:
        for case in sys.argv[1:] or CASES:
            compare_sizes(case)
