"""On random Hamiltonians with sign symmetries, against matrices on Fock space."""

import numpy as np
import pytest
from oracles import certificate_matrices, hamiltonian_matrix
from state_oracles import (
    annihilators,
    determinants,
    inequality_matrix,
    irrep_basis,
    symmetric_hamiltonian,
    target_basis,
)

from pyscf_sos import solve
from pyscf_sos.certificate import Certificate, Inequalities, Target
from pyscf_sos.relaxation.occupations import Occupations
from pyscf_sos.states.separation import Separation
from pyscf_sos.verifier.counts import shortfall
from pyscf_sos.verifier.dimension import state_count

ALGEBRAS = ("dqg", "dqg", "g", "dq", "g-same-spin", "dqg+t2", "dqg+t1+t2'")


def random_job(seed):
    rng = np.random.default_rng(seed)
    norb = int(rng.choice([3, 3, 4]))
    orbsym = rng.integers(rng.choice([2, 4, 8]), size=norb)
    nelec = tuple(rng.integers(1, norb, size=2)[[0, rng.integers(2)]].tolist())
    sector = rng.choice(["spin", "spin", "spin", "sz", "sz", "n", "fock"])
    spin_dependent = sector != "spin" and rng.random() < 0.3
    ham = symmetric_hamiltonian(orbsym, nelec, seed, spin_dependent, rng.choice([0.0, 2.0]))
    algebra = rng.choice(ALGEBRAS)
    solver = rng.choice(["auto", "admm", "ipm", *["lowrank"] * ("+" in algebra)])
    limit = rng.choice([1, 3, 10, 40, 300])
    return ham, {"algebra": algebra, "sector": sector, "solver": solver, "max_cycle": int(limit)}


def check(ham, operator, irrep, root, options):
    basis = irrep_basis(ham, options["sector"], irrep)
    levels, lines = np.linalg.eigvalsh(basis.T @ operator @ basis), []
    if len(levels) <= root:
        with pytest.raises(ValueError, match=r"no state|only one state"):
            solve(ham, wfnsym=irrep, root=root, **options)
        return
    result = solve(ham, wfnsym=irrep, root=root, callback=lines.append, **options)
    certificate = result.certificate
    assert result.iterations <= options["max_cycle"]
    assert max(result.e_sos, *(line.bound for line in lines)) <= levels[root] + 1e-12
    assert certificate.verify(ham) == pytest.approx(result.e_sos, abs=1e-10)
    assert (certificate.target.irrep, certificate.target.root) == (irrep, root)
    rest = operator - sum(certificate_matrices(certificate))
    if (found := certificate.inequalities) is not None:
        basis, turn = target_basis(ham, certificate), determinants(found.orbitals)
        rest = turn.T @ rest @ turn
        for term in found.terms:
            matrix = inequality_matrix(term).toarray()
            assert np.linalg.eigvalsh(basis.T @ matrix @ basis)[0] > -1e-12 * abs(matrix).max()
            rest -= matrix
    assert np.linalg.eigvalsh(rest)[0] >= result.e_sos - 1e-9


@pytest.mark.parametrize(
    "seed", [pytest.param(seed, marks=[pytest.mark.slow] * (seed >= 5)) for seed in range(20)]
)
def test_every_bound_lies_below_its_level(seed):
    ham, options = random_job(seed)
    operator = hamiltonian_matrix(ham)
    for irrep in range(2 ** int(ham.orbsym.max()).bit_length()):
        check(ham, operator, irrep, 0, options)
    check(ham, operator, None, 1, options)
    check(ham, operator, int(ham.orbsym[0] ^ ham.orbsym[1]), 1, options)


def occupations_of(state, norb):
    lowering = annihilators(np.eye(norb))
    once = lowering @ state
    twice = np.einsum("mij,kj->mki", lowering, once)

    def two_body(s, t):
        return np.einsum("rpi,sqi->pqrs", twice[t::2, s::2], twice[t::2, s::2])

    rdm1s = np.array([once[s::2] @ once[s::2].T for s in (0, 1)])
    return Occupations(rdm1s, [two_body(0, 0), two_body(0, 1), two_body(1, 1)])


@pytest.mark.parametrize("seed", range(8))
def test_every_candidate_holds_on_random_states_of_the_irrep(seed):
    rng = np.random.default_rng(seed)
    orbsym, nelec = rng.integers(4, size=4), [(2, 2), (2, 1), (3, 1), (1, 1)][seed % 4]
    ham, irrep = symmetric_hamiltonian(orbsym, nelec, seed), int(orbsym[0] ^ orbsym[1])
    inside, anywhere = irrep_basis(ham, "sz", irrep), irrep_basis(ham, "sz", None)
    near = anywhere @ rng.normal(size=anywhere.shape[1]) ** 5
    separation = Separation(
        occupations=occupations_of(near / np.linalg.norm(near), 4),
        irreps=orbsym,
        charges=orbsym,
        spin_free=bool(seed // 4),
    )
    states = [inside @ rng.normal(size=inside.shape[1]) ** 7 for _ in range(8 * bool(inside.size))]
    moments = [occupations_of(state / np.linalg.norm(state), 4) for state in states]
    target = Target(irrep=irrep, orbsym=tuple(orbsym.tolist()))
    unused = Inequalities(orbitals=np.eye(4), terms=())
    about = Certificate("dqg", "sz", nelec, 4, 0.0, 0.0, (), target=target, inequalities=unused)
    candidates = list(separation.for_irrep(irrep))
    assert len(candidates) > 5
    for condition in candidates:
        assert all(condition.slack(one) > -1e-12 for one in moments)
        term = condition.inequality(np.eye(condition.side))
        assert shortfall(term, about, np.repeat(orbsym, 2)) < 1e-11


@pytest.mark.parametrize("sector", ["fock", "n", "sz", "spin"])
def test_states_are_counted(sector):
    for seed, nelec in enumerate([(2, 1), (0, 2), (1, 1)]):
        ham = symmetric_hamiltonian(np.random.default_rng(seed).integers(4, size=3), nelec, seed)
        for irrep in (None, *range(4)):
            target = Target(irrep=irrep, orbsym=() if irrep is None else tuple(ham.orbsym))
            assert state_count(3, sector, nelec, target) == irrep_basis(ham, sector, irrep).shape[1]
