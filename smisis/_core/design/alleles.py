"""Harmonize new genotypes with a fit: find its variants, and count the allele that it counted."""

import re
from collections import defaultdict
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from smisis._core.io.matrices.base import NO_ALLELE, Variants
from smisis._core.matrix import ColumnSource
from smisis._core.matrix.streamed import LINE_NUMBERED, StreamedColumns
from smisis._support.arrays import Floats, Indices
from smisis._support.notes import Notes, listed

Locus = tuple[str, int]  # chromosome and position

# PLINK's other names for the sex chromosomes and the mitochondria.
_CHROMOSOMES = {"23": "X", "24": "Y", "25": "X", "XY": "X", "PAR1": "X", "PAR2": "X", "26": "MT", "M": "MT"}
_COMPLEMENT = {"A": "T", "T": "A", "C": "G", "G": "C"}
_UNSEEN = ("0", NO_ALLELE)  # an allele that occurs in no sample
_CATALOGUED = re.compile(r"rs\d+")  # an id that means the same variant in every genome build


class _VariantMatch(NamedTuple):
    """Where a variant of the fit is in the new data, and how its alleles differ there."""

    at: int  # the position among the new columns
    is_flipped: bool = False  # the new data count the other allele
    is_other_strand: bool = False


def locus_table(loci: Mapping[str, Locus]) -> pd.DataFrame:
    """Return the chromosome and position of each term, as a frame indexed by the term's name."""
    table = pd.DataFrame(list(loci.values()), pd.Index(list(loci), name="term"), ["chromosome", "position"])
    return table.astype({"position": "Int64"})


def _locus(chromosome: str, position: int) -> Locus:
    """Return a locus with one spelling for its chromosome, so that "chrX", "X" and "23" agree."""
    name = re.sub(r"^0(?=.)", "", chromosome.upper().removeprefix("CHR"))  # UK Biobank writes 01 and 0X
    return _CHROMOSOMES.get(name, name), int(position)


def _split(alleles: str) -> tuple[str, str]:
    counted, _, other = alleles.upper().partition("/")
    return counted, other


def _is_palindromic(alleles: str) -> bool:
    """Return whether the alleles are A/T or C/G, for which a swap looks like a change of strand."""
    counted, other = _split(alleles)
    return _COMPLEMENT.get(counted) == other


def _compare(fitted: str, variants: Variants, at: int) -> _VariantMatch | None:
    """Match the `fitted` alleles with those of the new variant `at`, or return None if they differ."""
    counted, other = _split(fitted)
    new = variants.counted[at].upper(), variants.other[at].upper()

    def agrees(*wanted: str | None) -> bool:
        return all(
            one == two or one in _UNSEEN or two in _UNSEEN for one, two in zip(new, wanted, strict=True)
        )

    if agrees(counted, other):
        return _VariantMatch(at)
    if agrees(other, counted):
        # The lone REF of a VCF's site is also what is left of a deletion that starts there.
        return None if new[0] == NO_ALLELE and len(counted) < len(other) else _VariantMatch(at, True)
    across = _COMPLEMENT.get(counted), _COMPLEMENT.get(other)
    return _VariantMatch(at, new != across, True) if new in (across, across[::-1]) else None


class _VariantFinder:
    """Find the fit's variants in new genotypes, by locus where it is known and otherwise by id.

    `width` is the number of variants in the fit's file. `moved` collects those that were found by their rs id
    at another position.
    """

    def __init__(self, source: ColumnSource, loci: Mapping[str, Locus], width: int) -> None:
        variants = source.variants
        assert variants is not None
        self._source, self._variants, self._loci, self._width = source, variants, loci, width
        self._by_locus: dict[Locus, list[int]] = defaultdict(list)
        for at in np.flatnonzero(np.isin(variants.position, [place for _, place in loci.values()])).tolist():
            self._by_locus[_locus(variants.chromosome[at], variants.position[at])].append(at)
        self.moved: list[str] = []

    def _candidates(self, name: str) -> list[int]:
        """Return the positions of the new variants that may be `name`, before their alleles are compared."""
        named = self._source.position(name)
        if name not in self._loci:
            if named is not None and LINE_NUMBERED.fullmatch(name) and self._source.n_columns != self._width:
                raise ValueError(
                    f"The variant {name!r} is known only by its line, and the new file has other lines. Give "
                    "the variants ids or positions, and fit again."
                )
            return [] if named is None else [named]
        chromosome, position = self._loci[name]
        here = self._by_locus.get(_locus(chromosome, position), [])
        if named is None or named in here or LINE_NUMBERED.fullmatch(name):
            return here
        if self._variants.position[named] <= 0:
            return [named]
        if _CATALOGUED.fullmatch(name) and not here:
            self.moved.append(name)
            return [named]
        if here and not _CATALOGUED.fullmatch(name):
            return here
        raise ValueError(
            f"The variant {name!r} lay at {chromosome}:{position} in the fit, but in the new data it lies at "
            f"{self._variants.chromosome[named]}:{self._variants.position[named]}. Give both the same genome "
            "build and ids."
        )

    def find(self, name: str, fitted: str) -> _VariantMatch | None:
        """Return the match for a variant with the `fitted` alleles, or None if it is absent.

        It is an error if the match is ambiguous.
        """
        candidates, variants = self._candidates(name), self._variants
        if not candidates:
            return None
        found = [one for at in candidates if (one := _compare(fitted, variants, at))]
        same = [one for one in found if one == _VariantMatch(one.at)]
        if len(same) > 1:
            same = [one for one in same if variants.counted[one.at] not in _UNSEEN] or same[:1]
        if len(same) > 1:
            same = [one for one in same if one.at == self._source.position(name)]
        if len(same) == 1:
            return same[0]
        # Beside a third allele, the count of one allele does not give that of the other.
        if len(found) == 1 == len(self._at_same_locus(found[0].at)) and not _is_palindromic(fitted):
            return found[0]
        alleles = " and ".join(f"{variants.counted[at]}/{variants.other[at]}" for at in candidates)
        raise ValueError(
            f"The variant {name!r} has the alleles {alleles} in the new data, but had {fitted} in the fit, "
            "so it is unclear which to count. Write the new files on the fit's strand and with its counted "
            "alleles, as plink --a1-allele does."
        )

    def _at_same_locus(self, at: int) -> list[int]:
        return self._by_locus.get(_locus(self._variants.chromosome[at], self._variants.position[at])) or [at]


def harmonized(
    source: ColumnSource, alleles: Mapping[str, str], loci: Mapping[str, Locus], width: int, notes: Notes
) -> ColumnSource:
    """Return the fit's variants from new genotypes, with the fit's names and counted alleles.

    `alleles` has "A/G" for a variant whose A was counted. Where the new data count G, a dosage g becomes k -
    g, for k copies of the chromosome. Variants that the new data lack are left out, and columns of other
    kinds stay as they are.
    """
    genotypes = source.genotypes()
    if genotypes is None:
        return source
    for alert in source.alerts:
        notes.add(alert, alert=True)
    own = _as_fitted(genotypes, alleles, loci, width - source.n_columns + genotypes.n_columns, notes)
    return source.with_parts([own if part is genotypes else part for part in source.parts()])


def _as_fitted(
    source: ColumnSource, alleles: Mapping[str, str], loci: Mapping[str, Locus], width: int, notes: Notes
) -> ColumnSource:
    finder = _VariantFinder(source, loci, width)
    found = {name: one for name, fitted in alleles.items() if (one := finder.find(name, fitted))}
    crossed = [name for name, one in found.items() if one.is_other_strand]
    if crossed and (palindromic := [name for name in found if _is_palindromic(alleles[name])]):
        raise ValueError(
            f"The new data has {listed(crossed)} on the other strand, so it is unclear which allele of "
            f"{listed(palindromic)} to count. Bring the files to the fit's strand, as plink --flip does."
        )
    assert source.variants is not None
    ploidies = {name: source.variants.ploidy(one.at) for name, one in found.items() if one.is_flipped}
    if flipped := list(ploidies):
        if unknown := [name for name in flipped if not ploidies[name]]:
            raise ValueError(
                f"The new data counts the other allele of {listed(unknown)}, and its samples differ in their "
                "number of copies, or only dosages are given. Write the new file with the fit's REF and ALT."
            )
        notes.add(f"The new data counts the other allele of {listed(flipped)}: flipped.", alert=True)
    if crossed:
        notes.add(
            f"The new data has {listed(crossed)} on the other strand: the alleles were read as their "
            "complements.",
            alert=True,
        )
    if finder.moved:
        notes.add(
            f"The new data has {listed(finder.moved)} at other positions, as in another genome build: "
            "matched by id.",
            alert=True,
        )
    places = np.array([one.at for one in found.values()], dtype=np.intp)
    totals = np.array([ploidies.get(name, 0) for name in found])[:, None]

    def read(columns: slice | Indices) -> Floats:
        counts = source.take_raw(places[columns])
        return np.where(totals[columns] > 0, totals[columns] - counts, counts).T

    return StreamedColumns(read, "the genotypes", (source.n_rows, len(found)), list(found), source.sample_ids)
