"""Tell a file's format from its first bytes, and say what to do with one that is given in the wrong place."""

import re
import shlex
from pathlib import Path
from typing import NamedTuple

SAVE_AS = "Save the table as CSV, xlsx or Parquet."
_AS_COLUMNS = "Give it as columns= beside a table that has the response."
_TO_PLINK = "and give the {} file that this writes as columns=."
_TO_BED, _TO_PGEN = _TO_PLINK.format(".bed"), _TO_PLINK.format(".pgen")
_COUNT_READS = "Count the reads of each gene with featureCounts -a genes.gtf -o counts.txt"
_WRITE_TABLE = "and save the table that this gives as CSV."


class KnownFormat(NamedTuple):
    """A format that `read_table` does not take as it stands.

    A file is of this format if its decompressed content begins with the pattern `start`, and it has one of
    the `suffixes`, if there are any. In the `remedy`, {file} stands for its name and {stem} for that without
    the suffix.
    """

    what: str
    start: bytes
    remedy: str = _AS_COLUMNS
    suffixes: tuple[str, ...] = ()
    opens_as: str | None = None  # the usual suffix of a format that columns= takes
    is_table: bool = False  # `read_table` takes it, but its rows are not samples

    def refusal(self, path: Path) -> str:
        stem = path.with_name(path.name.removesuffix(".gz")).stem
        remedy = self.remedy.format(file=shlex.quote(path.name), stem=shlex.quote(stem), name=path.name)
        return f"The file is {self.what}. {remedy}"


# Of the formats that fit, the first counts.
KNOWN_FORMATS = (
    KnownFormat("PLINK genotypes", rb"\x6c\x1b\x01", opens_as=".bed"),
    KnownFormat("PLINK 2 genotypes", rb"\x6c\x1b[\x02-\x04\x10\x11\x20\x21]", opens_as=".pgen"),
    KnownFormat("a VCF", rb"(\xef\xbb\xbf)?\s*##fileformat=VCF", opens_as=".vcf"),
    KnownFormat("a BCF", rb"BCF\x02", opens_as=".bcf"),
    KnownFormat("BGEN genotypes", rb".{7}\0.{8}bgen", opens_as=".bgen"),
    KnownFormat("BGEN genotypes", rb".{4}\x14\0\0\0", suffixes=(".bgen",), opens_as=".bgen"),
    KnownFormat("a sparse matrix", rb"%%MatrixMarket", opens_as=".mtx"),
    KnownFormat("a NumPy array", rb"\x93NUMPY", opens_as=".npy"),
    KnownFormat("an archive of NumPy arrays", rb"PK\x03\x04.{26}\w+\.npy", opens_as=".npz"),
    KnownFormat(
        "in the loom format",
        rb"\x89HDF",
        "Convert it in Python with anndata.io.read_loom('{name}').write_h5ad('cells.h5ad'), and give that "
        "as columns=.",
        (".loom",),
    ),
    KnownFormat(
        "in Seurat's h5Seurat format",
        rb"\x89HDF",
        "Convert it in R with SeuratDisk::Convert('{name}', dest = 'h5ad'), and give that as columns=.",
        (".h5seurat",),
    ),
    KnownFormat(
        "a GCTX matrix",
        rb"\x89HDF",
        "Convert it with cmapPy's gctx2gct -f {file}, and give the .gct file.",
        (".gctx",),
    ),
    KnownFormat(
        "a BIOM table",
        rb'\x89HDF|\s*\{\s*"',
        "Convert it with biom convert -i {file} -o table.tsv --to-tsv, and read that with transpose=True.",
        (".biom",),
    ),
    KnownFormat(
        "an HDF5 file",
        rb"\x89HDF",
        "If it is from AnnData or Cell Ranger, give it as columns= beside a table that has the response.",
        opens_as=".h5",
    ),
    # Genotypes that another program converts.
    KnownFormat(
        "an old PLINK .bed with a record for each sample",
        rb"\x6c\x1b\x00",
        "Convert it with plink --bfile {stem} --make-bed --out converted, " + _TO_BED,
    ),
    KnownFormat(
        "PLINK's .ped text",
        rb"\s*(\S+[ \t]+){6}([ACGTDI0-4][ \t]*[ACGTDI0-4][ \t]+){2}",
        "Convert it with plink --file {stem} --make-bed --out {stem}, " + _TO_BED,
        (".ped",),
    ),
    KnownFormat(
        "PLINK's list of variants, and has no genotypes",
        rb"\s*\S+[ \t]+\S+[ \t]+([-\d.e]+[ \t]+)?-?\d+\s*\n",
        "Convert the fileset with plink --file {stem} --make-bed --out {stem}, " + _TO_BED,
        (".map",),
    ),
    KnownFormat(
        "PLINK's transposed .tped text",
        rb"\s*(\S+\s+){2}[-\d.e]+\s+\d+\s",
        "Convert it with plink --tfile {stem} --make-bed --out {stem}, " + _TO_BED,
        (".tped",),
    ),
    KnownFormat(
        "PLINK's long .lgen text",
        rb"\s*(\S+[ \t]+){4}\S+\s*\n",
        "Convert it with plink --lfile {stem} --make-bed --out {stem}, " + _TO_BED,
        (".lgen",),
    ),
    KnownFormat(
        "PLINK's .traw text, with a line for each variant",
        rb"CHR\s+SNP\s+\(C\)M\s+POS\s+COUNTED\s+ALT\s",
        "PLINK needs a .fam of the same samples in the same order: copy that of the fileset that this was "
        "exported from to {stem}.fam. Then convert it with "
        "plink2 --import-dosage {file} skip0=1 skip1=2 id-delim=_ chr-col-num=1 "
        "pos-col-num=4 ref-first --fam {stem}.fam --make-pgen --out {stem}, " + _TO_PGEN,
        is_table=True,
    ),
    KnownFormat(
        "Oxford's .gen text",
        rb"(\S+\s){2,3}\d+\s\S+\s\S+\s([\d.]+\s){3}",
        "Convert it with plink2 --gen {file} ref-first --sample {stem}.sample --make-pgen --out {stem}, "
        + _TO_PGEN,
        (".gen", ".impute2"),
    ),
    KnownFormat(
        "Oxford's .haps text",
        rb"(\S+\s){2}\d+\s\S+\s\S+\s[01]\s[01]",
        "Convert it with plink2 --haps {file} --sample {stem}.sample --make-pgen --out {stem}, " + _TO_PGEN,
        (".haps", ".hap"),
    ),
    KnownFormat(
        "BIMBAM's mean genotypes, as GEMMA takes them",
        rb"[\w:.-]+([, \t]+[ACGTXY]){2}([, \t]+([012](\.\d+)?|NA)){10}",
        "With the samples listed in study.fam, convert it with gzip -cdf {file} | tr , ' ' > dosages.txt; "
        "plink2 --import-dosage dosages.txt noheader format=1 --fam study.fam --make-pgen --out study, "
        + _TO_PGEN,
        is_table=True,
    ),
    KnownFormat(
        "HapMap genotypes",
        rb"rs#?\s+alleles\s+chrom\s+pos\s",
        "Convert it with TASSEL's run_pipeline.pl -h {file} -export converted -exportType VCF, and give the "
        "VCF as columns=.",
        is_table=True,
    ),
    KnownFormat(
        "EIGENSTRAT genotypes",
        rb"T?GENO +\d|[0129]{8,}\r?\n",
        "Convert it with EIGENSOFT's convertf -p FILE, where FILE has outputformat: PACKEDPED, " + _TO_BED,
        (".geno", ".eigenstratgeno", ".packedancestrymapgeno"),
    ),
    KnownFormat(
        "in the GDS format",
        rb"COREARRAYx0A",
        "Convert it in R with SeqArray::seqGDS2VCF('{name}', 'study.vcf.gz'), or with "
        "SNPRelate::snpgdsGDS2BED if that package wrote it, and give the result as columns=.",
    ),
    KnownFormat(
        "in Savvy's SAV format",
        rb"\x28\xb5\x2f\xfd",
        "Convert it with sav export {file} {stem}.vcf.gz, and give that as columns=.",
        (".sav",),
    ),
    KnownFormat(
        "an Illumina .gtc file of one sample",
        rb"gtc[\x03-\x05]",
        "Gather the samples with bcftools +gtc2vcf, and give the VCF as columns=.",
    ),
    KnownFormat(
        "an index, and has no values",
        rb"TBI\x01|CSI\x01|BAI\x01|SQLite format 3",
        "Name the file that it belongs to, {stem}.",
        (".tbi", ".csi", ".bai", ".bgi"),
    ),
    # What instruments and aligners write, a file for each sample.
    KnownFormat("a BAM file of aligned reads", rb"BAM\x01", _COUNT_READS + " *.bam, and give that table."),
    KnownFormat(
        "a SAM file of aligned reads", rb"@(HD\tVN|SQ\tSN):", _COUNT_READS + " *.sam, and give that."
    ),
    KnownFormat(
        "a CRAM file of aligned reads",
        rb"CRAM[\x01-\x04]",
        "Convert it with samtools view -b -o {stem}.bam {file}. " + _COUNT_READS + " *.bam, and give that.",
    ),
    KnownFormat(
        "a FASTQ file of reads",
        rb"@[^\n]*\n[ACGTNacgtn.]+\r?\n\+",
        "Quantify the reads, as salmon quant does, and give a table of all samples' counts.",
    ),
    KnownFormat(
        "a FASTA file of sequences",
        rb">[^\n]*\n[A-Za-z*-]{10,}\r?\n",
        "For an alignment, call the variants with snp-sites -v -o {stem}.vcf {file}, and give that as "
        "columns=.",
    ),
    KnownFormat(
        "an Affymetrix CEL file of one array",
        rb"\[CEL\]\s|\x40\0\0\0\x04\0\0\0|\x3b\x01\0\0\0",
        "Summarize the arrays in R with exprs(oligo::rma(oligo::read.celfiles(files))), " + _WRITE_TABLE,
    ),
    KnownFormat(
        "an Illumina IDAT file of one array",
        rb"IDAT[\x01-\x03]\0",
        "For methylation, run sesame::openSesame(folder) in R, " + _WRITE_TABLE,
    ),
    KnownFormat(
        "a file of mass spectra",
        rb"\x01\xa1F\0i\0n\0n\0i\0g\0a\0n|<\?xml.{0,300}<(indexedmzML|mzML|mzXML)",
        "Quantify them, as diann --f {file} or MaxQuant does, and give the table of intensities.",
    ),
    KnownFormat(
        "an FCS file of cytometry",
        rb"FCS[23]\.\d {4}",
        "Run flowCore::exprs(flowCore::read.FCS('{name}')) in R, " + _WRITE_TABLE,
    ),
    KnownFormat(
        "in GEO's SOFT format",
        rb"\^(DATABASE|SERIES|DATASET|PLATFORM|SAMPLE) = \S+\r?\n!",
        "Download the series matrix from the same page of GEO, or run GEOquery::getGEO(filename = '{name}') "
        "in R.",
        is_table=True,
    ),
    KnownFormat(
        "a BED file of genomic intervals, and not a PLINK one",
        rb"(track|browser) |[\w.]+\t\d+\t\d+\s",
        "For a table of counts in those intervals, run bedtools multicov -bams *.bam -bed {file}.",
        (".bed",),
        is_table=True,
    ),
    # Tables of other programs.
    KnownFormat(
        "in MATLAB's format 4",
        rb"[\0-\x34]\0\0\0.{8}[\0\1]\0\0\0.\0\0\0",
        "Load it in MATLAB or Octave, and save it with the option -v7.",
        (".mat",),
    ),
    KnownFormat(
        "in Weka's ARFF format",
        rb"(?i)(\xef\xbb\xbf)?(\s|%[^\n]*\n)*@relation\s",
        "Convert it in Python with pandas.DataFrame(scipy.io.arff.loadarff('{name}')[0]).apply(lambda c: "
        "c.str.decode('utf-8').replace('?', None) if c.dtype == object else c).to_csv('table.csv', "
        "index=False).",
    ),
    KnownFormat(
        "in the sparse format of LIBSVM and SVMlight",
        rb"(#[^\n]*\n)*[-+]?\d[-+\d.e]*( qid:\d+)?([ \t]+\d+:[-+\d.e]+)+[ \t]*(#|\r?\n|[\d:]*\Z)",
        "Read it with X, y = sklearn.datasets.load_svmlight_file('{name}'), and fit smisis.ISIS(y, X).",
    ),
    KnownFormat(
        "a SAS data set",
        rb"\0{12}\xc2\xea\x81\x60|HEADER RECORD\*{7}LIB",
        "Convert it in Python with pandas.read_sas('{name}', encoding='latin1').to_parquet('table.parquet').",
    ),
    KnownFormat(
        "in Arrow's Feather format",
        rb"ARROW1\0\0|FEA1\0",
        "Convert it in Python with pandas.read_feather('{name}').to_parquet('table.parquet').",
    ),
    KnownFormat(
        "in the qs format of R",
        rb"\x0b\x0e\x0a[\x0c\xc1]",
        "Convert it in R with saveRDS(qs::qread('{name}'), 'table.rds'), or with qs2::qs_read.",
    ),
    KnownFormat(
        "in the fst format of R",
        b"",
        "Convert it in R with saveRDS(fst::read_fst('{name}'), 'table.rds').",
        (".fst",),
        is_table=True,  # PLINK's text of fixation indices has this suffix too
    ),
    KnownFormat(
        "a Python pickle, which can run code when it is read",
        rb"\x80[\x02-\x05]",
        "If you trust it, convert it with pandas.read_pickle('{name}').to_parquet('table.parquet').",
    ),
    KnownFormat(
        "an SQLite database",
        rb"SQLite format 3",
        "Export a table with sqlite3 -header -csv {file} 'select * from TABLE' > table.csv.",
    ),
    KnownFormat(
        "an old (.xls) or password-protected Excel workbook",
        rb"\xd0\xcf\x11\xe0",
        "Save it as xlsx without a password, as libreoffice --convert-to xlsx {file} does.",
    ),
    KnownFormat(
        "an OpenDocument spreadsheet",
        rb"PK\x03\x04.{26}mimetypeapplication/vnd\.oasis\.opendocument\.spreadsheet",
        "Convert it with libreoffice --convert-to xlsx {file}.",
    ),
    KnownFormat(
        "a binary Excel workbook", rb"PK", "Convert it with libreoffice --convert-to xlsx {file}.", (".xlsb",)
    ),
    KnownFormat(
        "a QIIME 2 artifact",
        rb"PK",
        "Unpack it with qiime tools export --input-path {file} --output-path {stem}.",
        (".qza",),
    ),
    KnownFormat("compressed with Zstandard", rb"\x28\xb5\x2f\xfd", "Unpack it with zstd -d {file}."),
    KnownFormat("a tar archive", rb".{257}ustar(  )?\0", "Unpack it with tar -xf {file}."),
    KnownFormat("a 7z or RAR archive", rb"7z\xbc\xaf|Rar!\x1a", "Unpack it with 7z x {file}."),
    KnownFormat("a PDF document, which cannot be read as a table", rb"%PDF", SAVE_AS),
    KnownFormat("a web page, which cannot be read as a table", rb"<!DOCTYPE|<!doctype|<html", SAVE_AS),
    KnownFormat("an XML document, which cannot be read as a table", rb"<\?xml", SAVE_AS),
    KnownFormat("JSON, which cannot be read as a table", rb'\[?\{"', SAVE_AS),
)


def plain_suffix(path: Path) -> str:
    """Return the suffix in lower case, without that of a compression."""
    suffixes = [suffix.lower() for suffix in path.suffixes]
    return next((one for one in suffixes[::-1] if one not in (".gz", ".bgz", ".bz2", ".xz")), "")


def known_format(start: bytes, path: Path) -> KnownFormat | None:
    """Find the format of the file at `path`, whose decompressed content begins with `start`."""
    suffix = plain_suffix(path)
    fitting = (one for one in KNOWN_FORMATS if not one.suffixes or suffix in one.suffixes)
    return next((one for one in fitting if re.match(one.start, start, re.DOTALL)), None)
