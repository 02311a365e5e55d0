"""Checks a certificate file as docs/files.md describes it, with h5py and dense matrices only."""

from functools import reduce

import h5py
import numpy as np


def ladder_matrices(norb):
    """Indexed by the ladder's code."""
    matrices = []
    for mode in range(2 * norb):
        left, right = [np.diag([1.0, -1.0])] * mode, [np.eye(2)] * (2 * norb - mode - 1)
        annihilator = reduce(np.kron, [*left, np.array([[0.0, 1.0], [0.0, 0.0]]), *right])
        matrices += [annihilator, annihilator.T]
    return matrices


def stored_integrals(path):
    """The ``h1``, ``eri`` and ``ecore`` in a file, if they do not depend on spin."""
    with h5py.File(path, "r") as file:
        group = file["hamiltonian"]
        (h1,), two_body, kind = group["h1"][()], group["two_body"][()], group.attrs["kind"]

        def packed(i, j):
            return np.maximum(i, j) * (np.maximum(i, j) + 1) // 2 + np.minimum(i, j)

        p, q, r, s = np.indices(2 * h1.shape)
        if kind == b"packed":
            eri = two_body[packed(packed(p, q), packed(r, s))]
        elif kind == b"cderi":
            eri = (two_body[:, packed(p, q)] * two_body[:, packed(r, s)]).sum(axis=0)
        else:
            (eri,) = two_body
        return h1, eri, group.attrs["ecore"]


def inequalities(target, ladders, constraints):
    """Their sum, with each checked as a matrix on the states for which it must hold."""
    plain, one = np.array(ladders[::2]), np.eye(len(ladders[0]))
    lowering = np.tensordot(np.kron(target["orbitals"][()], np.eye(2)), plain, (0, 0))
    outside = sum((r.T @ r for r in constraints.values()), 0 * one)
    if "irrep" in target.attrs:
        filled = np.einsum("mij,mij->mj", plain, plain).astype(int)
        irreps = np.bitwise_xor.reduce(np.repeat(target["orbsym"], 2)[:, None] * filled)
        outside += np.diag(irreps != target.attrs["irrep"])
    if "excluded" in target:
        assert target.attrs["root"] == 1
        determinant = reduce(np.matmul, lowering[target["excluded"][()] == 1], one[0])
        outside += np.outer(determinant, determinant)
    values, vectors = np.linalg.eigh(outside)
    states, total = vectors[:, values < 1e-9], 0 * one
    for group in target["inequalities"].values():
        polynomial, numbers = group["polynomial"][()], lowering.transpose(0, 2, 1) @ lowering
        counts = [numbers[group["groups"][()] == j].sum(0) for j in range(len(polynomial) - 1)]
        x = np.array([*counts, one])
        term = (x @ np.tensordot(polynomial, x, 1)).sum(axis=0)
        if "particles" in group:
            term = sum(o.T @ o for o in np.tensordot(group["particles"][()], lowering, 1)) @ term
        if "holes" in group:
            term = sum(o @ o.T for o in np.tensordot(group["holes"][()], lowering, 1)) @ term
        assert np.linalg.eigvalsh(states.T @ term @ states)[0] > -1e-12 * abs(term).max()
        total += term
    return total


def check(path, h1, eri, ecore):
    """The bound that the file claims, the one that it proves, and the norm of its residual."""
    with h5py.File(path, "r") as file:
        assert file.attrs["format"] == b"pyscf-sos certificate"
        assert file.attrs["version"] in (1, 2, 3)
        norb, sector = int(file.attrs["norb"]), file.attrs["sector"].decode()
        ladders, one = ladder_matrices(norb), np.eye(4**norb)

        def table(group, count):
            polynomials = np.zeros((count, *one.shape))
            columns = (group[name][()] for name in ("owner", "coefficient", "ladders"))
            for owner, coefficient, word in zip(*columns):
                factors = [ladders[code] for code in word if code >= 0]
                polynomials[owner] += coefficient * reduce(np.matmul, factors, one)
            return polynomials

        def hop(s, t):
            create, annihilate = ladders[2 * s + 1 :: 4], ladders[2 * t :: 4]
            return np.array([[c @ a for a in annihilate] for c in create])

        e = hop(0, 0) + hop(1, 1)
        residual = (ecore - file.attrs["energy"]) * one
        residual += np.tensordot(h1 - 0.5 * np.einsum("pkkq->pq", eri), e)
        residual += 0.5 * (e @ np.tensordot(eri, e)).sum(axis=(0, 1))

        for block in file["squares"].values():
            factor = block["factor"][()]
            for component in block["components"].values():
                for generator in np.tensordot(factor, table(component, factor.shape[1]), 1):
                    residual -= generator.T @ generator

        for block in file.get("cubic", {}).values():
            factor = block["factor"][()]
            for component in block["components"].values():
                cubic = dict(
                    component,
                    coefficient=component["coefficient"][()] * (component["ladders"][:, 2] >= 0),
                )
                whole, part = (
                    np.tensordot(factor, table(t, factor.shape[1]), 1) for t in (component, cubic)
                )
                residual -= sum(o.T @ o + c @ c.T for o, c in zip(whole, part))

        allowed = {}
        if sector != "fock" and "nelec" in file.attrs:
            alpha, beta = file.attrs["nelec"]
            allowed["N"] = np.trace(e) - (alpha + beta) * one
            if sector != "n":
                allowed["Na"] = np.trace(hop(0, 0)) - alpha * one
                allowed["Nb"] = np.trace(hop(1, 1)) - beta * one
            if sector == "spin" and alpha >= beta:
                allowed["S+"] = np.trace(hop(0, 1))
            if sector == "spin" and alpha <= beta:
                allowed["S-"] = np.trace(hop(1, 0))
        for term in file["ideal"].values():
            name = term.attrs["constraint"].decode()
            r = table(term["operator"], 1)[0] if name == sector == "custom" else allowed[name]
            half = table(term["multiplier"], 1)[0] @ r
            residual -= half + half.T

        if "density" in file:
            density, (p, q) = file["density"], np.tril_indices(norb)
            basis = e[p, q] + (p != q)[:, None, None] * e[q, p]
            for vector, centre in zip(density["vectors"][()], density["centres"][()]):
                generator = np.tensordot(vector, basis, 1) - centre * one
                residual -= 0.5 * generator @ generator
            shift = np.tensordot(density["shift"][()], basis, 1)
            shift += density.attrs["shift_constant"] * one
            if shift.any():
                residual -= allowed["N"] @ shift

        if "inequalities" in file.get("target", {}):
            residual -= inequalities(file["target"], ladders, allowed)

        spectrum = np.linalg.eigvalsh(residual)
        proven = file.attrs["energy"] + spectrum[0]
        return file.attrs["lower_bound"], proven, np.abs(spectrum).max()
