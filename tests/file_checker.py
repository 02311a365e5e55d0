"""Checks a certificate or a witness as docs/files.md describes it, with dense matrices."""

from functools import partial, reduce
from itertools import product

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
        (h1,), two_body, kind = group["h1"][()], group["two_body"], group.attrs["kind"]
        if kind == b"sparse":
            (block,), eri = two_body.values(), np.zeros((h1.size,) * 2)
            rows = np.repeat(np.arange(h1.size), np.diff(block["starts"]))
            eri[rows, block["columns"]] = block["values"]
            return h1, eri.reshape(2 * h1.shape), group.attrs["ecore"]
        two_body = two_body[()]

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


def excitations(ladders, s, t):
    create, annihilate = ladders[2 * s + 1 :: 4], ladders[2 * t :: 4]
    return np.array([[c @ a for a in annihilate] for c in create])


def hamiltonian(ladders, h1, eri, ecore):
    e = excitations(ladders, 0, 0) + excitations(ladders, 1, 1)
    if 2 * len(h1) == len(ladders):  # spinors
        e = np.array([[c @ a for a in ladders[::2]] for c in ladders[1::2]])
    matrix = ecore * np.eye(len(ladders[0])) + np.tensordot(
        h1 - 0.5 * np.einsum("pkkq->pq", eri), e
    )
    return matrix + 0.5 * (e @ np.tensordot(eri, e)).sum(axis=(0, 1))


def state_vectors(state, ladders):
    """As columns."""
    norb, one = len(ladders) // 4, np.eye(len(ladders[0]))
    sets = state["orbitals"][()] if "orbitals" in state else [np.eye(norb)]
    alpha, beta = (np.tensordot(sets[-s], ladders[2 * s + 1 :: 4], (0, 0)) for s in (0, 1))
    if state.attrs["layout"] == b"determinants":
        strings = state["alpha"][()] == 1, state["beta"][()] == 1
        pairs = state["pairs"][()] if "pairs" in state else np.ndindex(*map(len, strings))
        words = ([*alpha[strings[0][i]], *beta[strings[1][j]]] for i, j in pairs)
        determinants = [reduce(lambda v, c: c @ v, word[::-1], one[0]) for word in words]
        return (state["coefficients"][()] @ determinants).T
    # For each count of electrons, the products of creators that the bond's states stand for.
    operators = {(0, 0): one[None]}
    for p in range(len(state["sites"])):
        site, fillings = state[f"sites/{p}"], (one, alpha[p], beta[p], alpha[p] @ beta[p])
        values = iter(site["values"][()])
        after = {(a, b): np.zeros((count, *one.shape)) for a, b, count in site["bond"][()]}
        for ((a, b), before), filling in product(operators.items(), range(4)):
            if (stack := after.get((a + filling % 2, b + filling // 2))) is not None:
                block = np.fromiter(values, float, len(before) * len(stack)).reshape(
                    len(before), -1
                )
                stack += np.tensordot(block, before @ fillings[filling], (0, 0))
        operators = after
    (last,) = operators.values()
    return last[:, :, 0].T


def witness_energy(path, species, h1, eri, ecore):
    """The upper bound that a witness claims, and the highest energy in its span and sector."""
    with h5py.File(path, "r") as file:
        witness = file[species]["witness"]
        ladders = ladder_matrices(witness.attrs["norb"])
        vectors = np.hstack([state_vectors(state, ladders) for state in witness["states"].values()])
        counts = [np.trace(excitations(ladders, s, s)).diagonal() for s in (0, 1)]
        assert not vectors[(np.transpose(counts) != witness.attrs["nelec"]).any(axis=1)].any()
        if witness.attrs["sector"] == b"spin":
            assert np.abs(np.trace(excitations(ladders, 0, 1)) @ vectors).max() < 1e-8
        basis = np.linalg.qr(vectors)[0]
        energies = np.linalg.eigvalsh(basis.T @ hamiltonian(ladders, h1, eri, ecore) @ basis)
        return witness.attrs["upper_bound"], energies[witness["target"].attrs["root"]]


def mapped_ladders(symmetry, ladders):
    """What the ladders of the tables stand for, under each map."""
    waves = np.eye(len(ladders) // 4)
    if "lattice" in symmetry:
        lattice, waves = symmetry["lattice"], waves.astype(complex)
        shape, sites, bands = lattice["shape"][()], lattice["sites"][()], lattice["bands"][()]
        size, cells = sites.shape[1], list(enumerate(np.ndindex(*shape)))
        for (r, cell), (k, momentum) in product(cells, cells):
            turns = np.dot(np.add(momentum, lattice["antiperiodic"][()] / 2) / shape, cell)
            amplitudes = np.exp(2j * np.pi * turns) / len(cells) ** 0.5 * bands[k]
            waves[sites[r], k * size : (k + 1) * size] = amplitudes
        waves *= lattice["signs"][()][:, None]
    if "orbitals" in symmetry:
        waves = symmetry["orbitals"][()] @ waves
    found = []
    for image, signs in zip(symmetry["images"], symmetry["signs"]):
        creators = np.tensordot(np.kron(waves[:, image] * signs, np.eye(2)), ladders[1::2], (0, 0))
        found.append([matrix for creator in creators for matrix in (creator.conj().T, creator)])
    return found


def check(path, h1, eri, ecore, group="/"):
    """The bound that the file claims, the one that it proves, and the norm of its residual."""
    with h5py.File(path, "r") as whole:
        file = whole[group]
        assert file.attrs["format"] == b"pyscf-sos certificate"
        assert file.attrs["version"] in (1, 2, 3)
        norb, sector = int(file.attrs["norb"]), file.attrs["sector"].decode()
        ladders, one = ladder_matrices(norb), np.eye(4**norb)

        def table(group, count, ladders=ladders):
            kind = np.result_type(ladders[0], group["coefficient"].dtype)
            polynomials = np.zeros((count, *one.shape), kind)
            columns = (group[name][()] for name in ("owner", "coefficient", "ladders"))
            for owner, coefficient, word in zip(*columns):
                factors = [ladders[code] for code in word if code >= 0]
                polynomials[owner] += coefficient * reduce(np.matmul, factors, one)
            return polynomials

        hop = partial(excitations, ladders)
        e = hop(0, 0) + hop(1, 1)
        residual = hamiltonian(ladders, h1, eri, ecore - file.attrs["energy"])

        images = mapped_ladders(file["symmetry"], ladders) if "symmetry" in file else [ladders]

        for block, own in product(file["squares"].values(), images):
            factor = block["factor"][()]
            for component in block["components"].values():
                for o in np.tensordot(factor, table(component, factor.shape[1], own), 1):
                    residual = residual - o.conj().T @ o / len(images)

        for block, own in product(file.get("cubic", {}).values(), images):
            factor = block["factor"][()]
            for component in block["components"].values():
                cubic = dict(
                    component,
                    coefficient=component["coefficient"][()] * (component["ladders"][:, 2] >= 0),
                )
                entire, part = (
                    np.tensordot(factor, table(t, factor.shape[1], own), 1)
                    for t in (component, cubic)
                )
                squares = (o.conj().T @ o + c @ c.conj().T for o, c in zip(entire, part))
                residual = residual - sum(squares) / len(images)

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
        for term, own in product(file["ideal"].values(), images):
            name = term.attrs["constraint"].decode()
            r = table(term["operator"], 1)[0] if name == sector == "custom" else allowed[name]
            half = table(term["multiplier"], 1, own)[0] @ r
            residual = residual - (half + half.conj().T) / len(images)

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
