"""Checks lists of lattice sites."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

from openfermion_sos.checks import whole


def read_clusters(clusters: Any) -> list[tuple[int, ...]]:
    if not isinstance(clusters, Iterable):
        raise TypeError(f"expected a list of tuples of sites, not {clusters!r}")
    listed = []
    for cluster in clusters:
        if not isinstance(cluster, Iterable):
            raise TypeError(f"each cluster must list its sites, like (0, 1), not be {cluster!r}")
        sites = tuple(cluster)
        checked = tuple(whole(f"a site of {sites}", site, 0) for site in sites)
        if not sites or len(set(sites)) < len(sites):
            raise ValueError(f"the cluster {sites} is empty or repeats a site")
        listed.append(checked)
    if not listed:
        raise ValueError("the list of clusters is empty")
    return listed


def read_bonds(bonds: Any) -> tuple[list[tuple[int, ...]], int]:
    """The bonds, and the number of sites: one more than the highest."""
    listed = read_clusters(bonds)
    seen: set[frozenset[int]] = set()
    for bond in listed:
        if len(bond) != 2:
            raise ValueError(f"a bond joins two sites, unlike {bond}")
        if frozenset(bond) in seen:
            raise ValueError(f"the bond {bond} is listed twice; one entry covers both directions")
        seen.add(frozenset(bond))
    return listed, 1 + max(map(max, listed))
