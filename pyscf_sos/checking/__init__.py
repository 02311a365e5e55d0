"""Chooses the integrals that a proof is checked against: given, stored or rebuilt ones."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from pyscf_sos.certificate import Certificate, Target
from pyscf_sos.errors import ContradictionError, VerificationError
from pyscf_sos.hamiltonian import Hamiltonian
from pyscf_sos.integrals.molecule import Molecule
from pyscf_sos.interval import Interval
from pyscf_sos.proofs.bracket import Bracket
from pyscf_sos.proofs.witness import Witness
from pyscf_sos.verifier.effort import Effort, Limits, stored_bytes, terms_effort
from pyscf_sos.verifier.entry import Check, check_bracket

#: Integrals that are computed anew differ in their last digits, and a proof pays for each. So it
#: may then fall short of its claim by this many Hartree. What it returns is proven all the same.
_REBUILDING_LOSS = 1e-6


@dataclass(frozen=True, kw_only=True)
class Source:
    """Where the integrals come from, and the limits of the check."""

    rebuild: bool = False
    max_work: float | None = None
    max_memory: float | None = None
    beside: Effort = field(default_factory=Effort)

    def check(self, more: Effort | None = None) -> Check:
        return Check(
            max_work=self.max_work,
            max_memory=self.max_memory,
            beside=self.beside + (more or Effort()),
            tolerance=_REBUILDING_LOSS * self.rebuild,
        )

    def integrals(self, proof: Certificate | Interval | Bracket, given: Any = None) -> Any:
        about: Certificate | Witness | None
        if isinstance(proof, Bracket):
            about = proof.witness or proof.certificate
        else:
            about = proof.ends[0].certificate if isinstance(proof, Interval) else proof
        molecule = proof.molecule
        if self.rebuild:
            if given is not None:
                raise ValueError(
                    "rebuild computes the integrals itself, so it takes no Hamiltonian"
                )
            assert about is not None
            return self._rebuilt(molecule, about.nelec, about.target)
        if given is None and proof.hamiltonian is None:
            kind = type(proof).__name__.lower()
            way = ", or rebuild=True" if molecule and not molecule.obstacles else ""
            raise ValueError(f"this {kind} stores no integrals, so verify needs a Hamiltonian{way}")
        return proof.hamiltonian if given is None else given

    def _rebuilt(self, molecule: Molecule | None, nelec: Any, target: Target | None) -> Hamiltonian:
        if molecule is None:
            raise VerificationError(
                "the integrals cannot be rebuilt: the proof records no molecule, as only one from "
                "a PySCF object does",
                cause="unrebuildable",
            )
        from pyscf_sos.molecules.rebuild import rebuilt_hamiltonian  # which loads PySCF

        limits = {"max_work": self.max_work, "max_memory": self.max_memory}
        return rebuilt_hamiltonian(molecule, nelec, target, **limits)


def check_species(
    species: Sequence[Bracket], given: Sequence[Hamiltonian] | None, source: Source
) -> tuple[list[Bracket], VerificationError | ContradictionError | None]:
    """What each proves, and the first reason why that is not its claim."""
    if given is not None and len(given) != len(species):
        raise ValueError(f"{len(species)} species need as many Hamiltonians, not {len(given)}")
    held = [_held_bytes(one) for one in species]
    # They share one limit on work, which by default is that of the largest.
    norb = max(getattr(one.certificate or one.witness, "norb", 1) for one in species)
    work = Limits.chosen(norb, source.max_work, source.max_memory).work
    proven, failures, steps = [], [], 0.0
    for k, one in enumerate(species):
        if one.certificate is None and one.witness is None:
            proven.append(one)
            continue
        ham = source.integrals(one, None if given is None else given[k])
        others = sum(held) - held[k] + (0.0 if ham is one.hamiltonian else _integral_bytes(one))
        check = replace(source.check(Effort(steps=steps, held=others)), max_work=work)
        found, failure, own = check_bracket(one, ham, check)
        proven.append(found)
        failures += [failure] if failure else []
        steps += own
    return proven, failures[0] if failures else None


def verified_species(
    species: Sequence[Bracket],
    given: Sequence[Hamiltonian] | None,
    rebuild: bool,
    max_work: float | None,
    max_memory: float | None,
) -> list[Bracket]:
    source = Source(rebuild=rebuild, max_work=max_work, max_memory=max_memory)
    proven, failure = check_species(species, given, source)
    if failure is not None:
        raise failure
    if assumed := sorted({side for one in proven for side in one.assumed}):
        message = f"an energy's {' and '.join(assumed)} bound is assumed: it came as a bare number"
        warnings.warn(message, stacklevel=3)
    return proven


def _integral_bytes(species: Bracket) -> float:
    return 0.0 if species.hamiltonian is None else stored_bytes(species.hamiltonian)


def _held_bytes(species: Bracket) -> float:
    lower = 0.0 if species.certificate is None else terms_effort(species.certificate).held
    return lower + (species.witness.nbytes if species.witness else 0) + _integral_bytes(species)
