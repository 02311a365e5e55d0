"""Checks lists of lattice sites."""

from __future__ import annotations

import numbers
from collections.abc import Iterable
from typing import Any


def check_count(value: Any, name: str, least: int = 1) -> None:
    if not isinstance(value, numbers.Integral) or int(value) < least:
        raise ValueError(f"{name} must be a whole number of at least {least}, not {value!r}")


def read_clusters(clusters: Any) -> list[tuple[int, ...]]:
    if not isinstance(clusters, Iterable):
        raise TypeError(f"expected a list of tuples of sites, not {clusters!r}")
    listed = []
    for cluster in clusters:
        if not isinstance(cluster, Iterable):
            raise TypeError(f"each cluster must list its sites, like (0, 1), not be {cluster!r}")
        sites = tuple(cluster)
        for site in sites:
            check_count(site, f"a site of {sites}", least=0)
        if not sites or len(set(sites)) < len(sites):
            raise ValueError(f"the cluster {sites} is empty or repeats a site")
        listed.append(tuple(map(int, sites)))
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
