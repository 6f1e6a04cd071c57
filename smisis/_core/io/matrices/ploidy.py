"""Counts of alleles for any number of copies of a chromosome, as the readers of VCF and BGEN need them.

A column counts the copies of one allele. As in PLINK, the one copy of a haploid sample counts twice, so a
man's X is 0 or 2 whether it comes as a call, a dosage or probabilities.
"""

from functools import cache
from itertools import combinations_with_replacement
from math import comb

import numpy as np

from smisis._support.arrays import Array

_MOST_COPIES = 64


@cache
def _copies(ploidy: int, n_alleles: int) -> Array:
    """Count each allele in each genotype, as (alleles, genotypes), in the order of VCF and BGEN.

    That is the colexicographic order: 0/0, 0/1, 1/1, 0/2, 1/2, 2/2.
    """
    genotypes = sorted(combinations_with_replacement(range(n_alleles), ploidy), key=lambda one: one[::-1])
    return np.array([np.bincount(one, minlength=n_alleles) for one in genotypes], np.float32).T


def ploidy_of(n_genotypes: Array, n_alleles: int) -> Array:
    """Find each sample's ploidy k from its number of genotypes, C(k + alleles - 1, k), or 0 if none fits."""
    ploidies = {comb(ploidy + n_alleles - 1, ploidy): ploidy for ploidy in range(1, _MOST_COPIES + 1)}
    return np.array([ploidies.get(count, 0) for count in range(n_genotypes.max() + 1)])[n_genotypes]


def expected_counts(probabilities: Array, ploidies: Array, n_alleles: int) -> Array:
    """Compute sum_g p_g c_ga / sum_g p_g, where genotype g has c_ga copies of the allele a.

    `probabilities` is (samples, genotypes), and the result (alleles but the first, samples). A sample whose
    probabilities are all 0, or whose ploidy is, is missing.
    """
    counts = np.full((n_alleles - 1, len(ploidies)), np.nan, np.float32)
    for ploidy in np.flatnonzero(np.bincount(ploidies)[1:]) + 1:
        copies, own = _copies(int(ploidy), n_alleles), ploidies == ploidy
        used = probabilities[own, : copies.shape[1]].T
        totals = used.sum(axis=0)
        counts[:, own] = copies[1:] @ used / np.where(totals > 0, totals, np.nan)
    return counts


def with_haploids_doubled(counts: Array, ploidies: Array) -> Array:
    is_haploid = ploidies == 1
    return np.where(is_haploid, 2 * counts, counts) if is_haploid.any() else counts


def common_ploidy(ploidies: Array) -> int:
    """Return what the counts of all alleles add up to in every sample, or 0 if the samples differ in that.

    `ploidies` has 0 for a missing sample.
    """
    highest = int(ploidies.max())
    return 2 if highest <= 2 else highest * bool(((ploidies == highest) | (ploidies == 0)).all())
