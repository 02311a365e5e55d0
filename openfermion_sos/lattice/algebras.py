"""Blocks of generators on clusters of sites."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from itertools import combinations

from openfermion import FermionOperator

from openfermion_sos.checks import whole
from openfermion_sos.lattice.sites import read_clusters
from openfermion_sos.operators.terms import fermion_operator, normal_sum, number_word, table_terms
from pyscf_sos.backend import electron_pair, named_operator

#: Three sites have 729 terms in their generators. Four have 6561, of up to 16 factors each.
_LARGEST_CLUSTER = 3


def ring_clusters(n_sites: int, size: int = 2) -> list[tuple[int, ...]]:
    """The distinct runs of ``size`` consecutive sites on a ring; by default its bonds."""
    n_sites, size = whole("n_sites", n_sites, 1), whole("size", size, 1)
    if size > n_sites:
        raise ValueError(f"a ring of {n_sites} sites has no cluster of {size}")
    starts = range(n_sites if size < n_sites else 1)
    return [tuple((start + k) % n_sites for k in range(size)) for start in starts]


def cluster_algebra(clusters: Iterable[Iterable[int]]) -> list[list[FermionOperator]]:
    """Every operator on each cluster of sites: Fock-SOS-nn, if the clusters are the bonds.

    The sums of squares of all ``16^k`` operators on ``k`` sites are the positive operators there.
    So are those of the ``4^k`` operators ``|0><s|``, which empty the cluster from an occupation
    ``s``. A block lists only these, for the same bound from a much smaller program.
    """
    blocks = []
    for sites in read_clusters(clusters):
        if len(sites) > _LARGEST_CLUSTER:
            raise ValueError(
                f"the cluster {sites} has {len(sites)} sites, and the full algebra is practical "
                f"for at most {_LARGEST_CLUSTER}; decoupled_algebra takes any size"
            )
        modes = [2 * site + spin for site in sorted(sites) for spin in (0, 1)]
        blocks.append([_emptying(occupied, modes) for occupied in _subsets(modes)])
    return blocks


def decoupled_algebra(clusters: Iterable[Iterable[int]]) -> list[list[FermionOperator]]:
    """Fock-SOS-nn-dec: ``{a_iσ}`` and ``{a†_iσ}`` per cluster, ``{1, n_iα, n_iβ}`` per site."""
    listed = read_clusters(clusters)
    blocks = [
        [FermionOperator(((2 * site + spin, creates),)) for site in sites]
        for sites in listed
        for creates in (0, 1)
        for spin in (0, 1)
    ]
    covered = sorted({site for sites in listed for site in sites})
    return blocks + [_densities([2 * site, 2 * site + 1]) for site in covered]


def density_block(n_sites: int) -> list[FermionOperator]:
    """The one block ``{1, n_iσ}`` over the whole lattice. Append it to an algebra."""
    return _densities(range(2 * whole("n_sites", n_sites, 1)))


def number_ideal(
    n_sites: int, n_electrons: int
) -> list[tuple[FermionOperator, list[FermionOperator]]]:
    """The constraint ``N − η`` with the multipliers ``{1, n_iσ}``, for ``ideal=``."""
    multipliers = density_block(n_sites)
    nelec = electron_pair(whole("n_electrons", n_electrons, 0), n_sites)
    (number,) = table_terms(named_operator("N", n_sites, nelec))
    return [(fermion_operator(number), multipliers)]


def _densities(modes: Iterable[int]) -> list[FermionOperator]:
    return [FermionOperator(()), *(FermionOperator(number_word(mode)) for mode in modes)]


def _subsets(modes: Sequence[int]) -> Iterator[tuple[int, ...]]:
    for size in range(len(modes) + 1):
        yield from combinations(modes, size)


def _emptying(occupied: Sequence[int], modes: Sequence[int]) -> FermionOperator:
    """The annihilators of the occupied modes, times ``1 − n`` for each of the others."""
    removal = tuple((mode, 0) for mode in occupied)
    terms = [
        (sum(map(number_word, chosen), removal), (-1.0) ** len(chosen))
        for chosen in _subsets([mode for mode in modes if mode not in occupied])
    ]
    return fermion_operator(normal_sum(terms))
