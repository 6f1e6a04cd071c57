"""The counts of the ALT alleles in one record of a VCF, from its calls, dosages or probabilities."""

from collections import Counter, defaultdict
from typing import Any, NamedTuple

import numpy as np

from smisis._core.io.matrices.ploidy import common_ploidy, expected_counts, ploidy_of, with_haploids_doubled
from smisis._core.io.messages import Refusal
from smisis._support.arrays import Array
from smisis._support.notes import SHOWN, counted, listed

_MISSING, _ABSENT = -1, -2  # htslib's codes for an allele that was not called, and for a copy too many
_COUNTS = np.append(np.arange(128), np.nan).astype(np.float32)  # of the calls, which take a byte each
_ROUNDING = 0.02  # of dosages that are written with two decimals
_MOST_CONTRADICTED = 0.1  # of a variant's calls; errors of genotyping are far rarer
# The chromosomes of which a sample may have one copy, also by PLINK's numbers.
_HAPLOID = {"X": "X", "23": "X", "Y": "Y", "24": "Y", "MT": "MT", "M": "MT", "26": "MT"}

_REMARKS = {
    "DS": "The dosages (DS) of {} were used.",
    "GP": "The dosages of {} were worked out from their probabilities (GP).",
    "split": "Each ALT allele has its own column at {} with several.",
    "haploid": "A haploid sample counts from 0 to 2, as in PLINK, at {}.",
    "polyploid": "Some samples have more than two copies, and all are counted, at {}.",
    "no calls": "No call says who is haploid at {} on X, Y or MT, so the dosages stand as they are written.",
    "filtered": "FILTER was ignored, and failed by {}.",
    "no ALT": "The count is 0 at {} with no ALT allele.",
    "skipped": "Left out {} with no genotypes.",
}
_ALERTS = {
    "contradicted": "the dosages contradict the calls (GT) at {}, as when they count REF, so the calls were "
    "used there: {}. To use the dosages all the same, drop the calls with bcftools annotate -x FORMAT/GT.",
    "at odds": "a few dosages contradict their calls (GT) at {}, and were used: {}. To use the calls, drop "
    "the dosages with bcftools annotate -x ^FORMAT/GT.",
}


class Counts(NamedTuple):
    """The values of one record."""

    values: Array  # (ALT alleles, samples); bytes with -1 for a missing call, or else floats with NaN
    ploidy: int | None  # as from `common_ploidy`; None for bare dosages, which do not say


def as_floats(values: Array) -> Array:
    return _COUNTS[values] if values.dtype == np.int8 else values


def _numbers(record: Any, field: str) -> Array | None:
    """Read a field as (samples, values), with NaN where missing."""
    values = record.format(field)
    if values is not None and values.dtype.kind not in "fi":  # the header does not declare it as numbers
        cells = [cell.split(",") for cell in values.astype(str).tolist()]
        width = max(map(len, cells))
        texts = np.array([cell + ["."] * (width - len(cell)) for cell in cells], dtype=object)
        try:
            values = np.where((texts == ".") | (texts == ""), "nan", texts).astype(np.float32)
        except ValueError:
            return None
    # htslib's codes for missing values are NaN, or negative.
    return None if values is None else np.where(values >= 0, values, np.nan).astype(np.float32, copy=False)


class RecordDecoder:
    """Decodes the records of one file in their order, and keeps count of what it assumed."""

    def __init__(self, n_samples: int) -> None:
        self._tally: Counter[str] = Counter()
        self._examples: defaultdict[str, list[str]] = defaultdict(list)
        self._chromosome, self._lowest_ploidies = "", np.zeros(n_samples, np.intp)
        self._are_haploids_doubled = False  # in the file's own dosages
        self._highest_if_haploid: dict[str, Array] = {}  # each sample's bare dosage, by chromosome
        self.highest_bare_dosage = 0.0

    def decode(self, record: Any) -> Counts | None:
        """Take DS, or else GP, or else GT. A record with no ALT allele has one line of zeros."""
        n_alleles, fields = len(record.ALT), record.FORMAT
        calls, ploidies = self._calls(record, n_alleles) if "GT" in fields else (None, None)
        found = self._dosages(record, fields, calls, ploidies) if n_alleles and fields != ["GT"] else None
        if found is not None:
            field, values, ploidies = found
            if calls is None or not self._contradicts(record, values, as_floats(calls), ploidies):
                self._tally[field] += 1
                # PLINK writes no dosage where the call is certain.
                calls = values if calls is None else np.where(np.isnan(values), as_floats(calls), values)
        elif calls is None and not n_alleles:
            calls = self._reference_dosages(record, fields)
        if calls is None:
            self._tally["skipped"] += 1
            return None
        self._tally["split"] += n_alleles > 1
        self._tally["no ALT"] += not n_alleles
        self._tally["filtered"] += record.FILTER is not None
        if ploidies is None:
            self._note_bare(record, calls)
            return Counts(calls, None)
        if isinstance(ploidies, int):
            self._tally["polyploid"] += ploidies > 2
            return Counts(calls, ploidies)
        ploidies = np.where(np.isnan(as_floats(calls[0])), 0, ploidies)
        self._tally["haploid"] += bool((ploidies == 1).any())
        self._tally["polyploid"] += bool(ploidies.max() > 2)
        return Counts(calls, common_ploidy(ploidies))

    def _calls(self, record: Any, n_alleles: int) -> tuple[Array, Any]:
        """Count each ALT allele, and give the ploidy: one number if it is the same for all the samples."""
        calls = np.ascontiguousarray(record.genotype.array().T[:-1])  # the last is the phase
        if calls.max() > n_alleles:
            raise Refusal(
                f"A call at {record.CHROM}:{record.POS} has an allele that REF and ALT do not list. Mend or "
                "remove that line."
            )
        alleles = np.arange(1, max(n_alleles, 1) + 1, dtype=calls.dtype)[:, None, None]
        dtype, missing = (np.int8, _MISSING) if len(calls) < len(_COUNTS) - 1 else (np.float32, np.nan)
        counts, lowest = (calls == alleles).view(np.int8).sum(axis=1, dtype=dtype), calls.min(axis=0)
        if len(calls) > 1 and lowest.min() > _ABSENT and lowest.max() >= 0:  # the usual record
            np.copyto(counts, missing, where=lowest < 0)
            return counts, len(calls)
        own = (calls != _ABSENT).sum(axis=0)
        is_missing = (calls == _MISSING).any(axis=0) | (own == 0)
        counts = with_haploids_doubled(counts, own)
        counts[:, is_missing] = missing
        return counts, self._of_the_uncalled(record.CHROM, own, is_missing)

    def _of_the_uncalled(self, chromosome: str, ploidies: Array, is_missing: Array) -> Array:
        """Settle the ploidy of samples without a call. Some programs write . for all of them, and some ./.

        Where a record has no haploid call, a lone dot is no haploid. Where it has, and has both spellings,
        they mean what they say. With one spelling, a sample has the lowest ploidy of its earlier calls.
        """
        if chromosome != self._chromosome:
            self._chromosome, self._lowest_ploidies = chromosome, np.zeros_like(ploidies)
        lowest, written = self._lowest_ploidies, ploidies[is_missing]
        if not ((ploidies[~is_missing] == 1).any() or (is_missing.all() and lowest.any())):
            return np.where(is_missing, max(2, ploidies.max()), ploidies)
        np.copyto(lowest, ploidies, where=~is_missing & ((lowest == 0) | (ploidies < lowest)))
        if len(written) and written.min() < written.max():
            return ploidies
        return np.where(is_missing & (lowest > 0), lowest, ploidies)

    def _dosages(
        self, record: Any, fields: list[str], calls: Array | None, ploidies: Any
    ) -> tuple[str, Array, Any] | None:
        """Return the field that has dosages, those as (alleles, samples), and the ploidies if known."""
        n_alleles = len(record.ALT)
        dosages = _numbers(record, "DS") if "DS" in fields else None
        if dosages is not None and (dosages.shape[1] != n_alleles or np.isnan(dosages).all()):
            dosages = None
        if "GP" in fields and (dosages is None or calls is None):
            chances = _numbers(record, "GP")
            if chances is not None and (chances > 1 + _ROUNDING).any():  # Phred's scale, as before VCF 4.3
                chances = 10 ** (-chances / 10) if calls is None else None
            if chances is not None and (own := ploidy_of((chances >= 0).sum(axis=1), n_alleles + 1)).any():
                if dosages is None:
                    values = with_haploids_doubled(expected_counts(chances, own, n_alleles + 1), own)
                    return "GP", values, own if ploidies is None else np.where(own > 0, own, ploidies)
                ploidies = own
        if dosages is None:
            return None
        return "DS", self._on_the_scale_of_calls(dosages.T, calls, ploidies), ploidies

    def _on_the_scale_of_calls(self, dosages: Array, calls: Array | None, ploidies: Any) -> Array:
        """Double the dosages of haploid samples, unless the file has done so.

        Where a variant is too rare to show which, it follows the last one that did.
        """
        if ploidies is None or not np.any(is_haploid := np.equal(ploidies, 1)):
            return dosages
        if ((dosages > 1 + _ROUNDING) & is_haploid).any():
            self._are_haploids_doubled = True
        elif calls is not None and ((calls == 2) & is_haploid & (dosages >= 0)).any():
            self._are_haploids_doubled = False
        return dosages if self._are_haploids_doubled else with_haploids_doubled(dosages, np.asarray(ploidies))

    @staticmethod
    def _reference_dosages(record: Any, fields: list[str]) -> Array | None:
        values = next((_numbers(record, field) for field in ("DS", "GP") if field in fields), None)
        return None if values is None else 0 * values[:, :1].T

    def _contradicts(self, record: Any, dosages: Array, calls: Array, ploidies: Any) -> bool:
        """Test whether many dosages are half their range or more from their calls.

        A diploid call that is the likeliest genotype is never further from its dosage than that.
        """
        excess = np.abs(dosages - calls) - np.maximum(ploidies, 2) / 2
        n_far = (excess > -_ROUNDING).any(axis=0).sum()
        if not n_far:
            return False
        is_contradicted = n_far > _MOST_CONTRADICTED * (~np.isnan(calls[0])).sum()
        if is_contradicted or (excess > _ROUNDING).any():
            kind = "contradicted" if is_contradicted else "at odds"
            self._tally[kind] += 1
            if len(self._examples[kind]) < SHOWN:
                self._examples[kind].append(record.ID or f"{record.CHROM}:{record.POS}")
        return bool(is_contradicted)

    def _note_bare(self, record: Any, dosages: Array) -> None:
        self.highest_bare_dosage = float(np.fmax.reduce(dosages, axis=None, initial=self.highest_bare_dosage))
        if chromosome := _HAPLOID.get(record.CHROM.upper().removeprefix("CHR")):
            self._tally["no calls"] += 1
            highest = self._highest_if_haploid.setdefault(chromosome, np.zeros(dosages.shape[1]))
            np.fmax(highest, np.fmax.reduce(dosages, axis=0), out=highest)

    def remarks(self) -> list[str]:
        tally = self._tally
        return [
            text.format(counted(tally[kind], "variant")) for kind, text in _REMARKS.items() if tally[kind]
        ]

    def alerts(self) -> list[str]:
        found = [
            text.format(counted(count, "variant"), listed(self._examples[kind], count))
            for kind, text in _ALERTS.items()
            if (count := self._tally[kind])
        ]
        for chromosome, highest in self._highest_if_haploid.items():
            is_doubled = highest > 1 + _ROUNDING
            # On Y and MT all are haploid, so one sample shows the scale of the rest.
            if chromosome != "X" and is_doubled.any():
                continue
            if n_doubtful := int(((highest > 0) & ~is_doubled).sum()):
                found.append(
                    f"the dosages on {chromosome} never exceed 1 in {counted(n_doubtful, 'sample')}. If "
                    f"those {'are men' if chromosome == 'X' else 'are haploid'}, they count half of what "
                    "they do in PLINK. Write the file with its calls (GT), which say who is haploid."
                )
        return found
