"""Solves with a named algebra: from spatial integrals if there are any, or else over all modes."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from openfermion import InteractionOperator

from openfermion_sos.decomposition import Decomposition
from openfermion_sos.operators.conversion import from_terms, over_spinors, stored_integrals
from openfermion_sos.operators.index_order import check_converted_order
from openfermion_sos.operators.reading import (
    describe,
    hamiltonian_terms,
    largest_term,
    noise_level,
)
from openfermion_sos.operators.real_form import RealForm, real_form
from openfermion_sos.operators.residual import CHEAP_TO_EXPAND, complete
from openfermion_sos.operators.spin import spin_free_form
from openfermion_sos.operators.terms import Terms, changes_counts, interleaved_spins, is_complex
from openfermion_sos.solving import layouts
from openfermion_sos.solving.custom_algebras import general_problem
from openfermion_sos.solving.paired_orbitals import in_given_orbitals
from openfermion_sos.solving.states import copy_irreps, refuse_named_state, set_irreps
from pyscf_sos import Certificate, Hamiltonian, RepresentationError, Result, write_sdpa
from pyscf_sos.backend import Options, WarmSolver, electrons_for, solve_custom
from pyscf_sos.polynomials import Polynomials
from pyscf_sos.verifier import certify

#: The share of the tolerance that may go to noise which breaks a conservation law.
_NEGLECT = 0.05


def solve_named(
    hamiltonian: Any, n_electrons: Any, n_modes: int | None, options: Options, orbsym: Any = None
) -> Decomposition:
    # An irrep or a root leaves no other order of the spins to choose.
    stored = stored_integrals if options.names_a_state else _interleaved_integrals
    if (ham := stored(hamiltonian, n_modes)) is not None:
        set_irreps(ham, orbsym, options)
        result, changed, twin = _solve_integrals(ham, n_electrons, options)
        certificate = certify(result.certificate, ham) if changed else result.certificate
        return _with_twin(_finished(result, certificate, ham, options), twin)
    operator = _Operator(*hamiltonian_terms(hamiltonian, n_modes), options.conv_tol)
    form = _spatial_form(operator, options)
    if form is None:
        refuse_named_state(
            options,
            "an even number of modes, and an operator that conserves the counts of the even (α) "
            "and of the odd (β) ones. openfermion.reorder can undo up_then_down",
        )
        return _solve_over_all_modes(operator, n_electrons, options)

    set_irreps(form.ham, orbsym, options)
    check_converted_order(hamiltonian, form.ham)
    result, changed, twin = _solve_integrals(form.ham, n_electrons, options, form.left_out)
    certificate = result.certificate
    if form.up_then_down:
        certificate = layouts.to_up_then_down(certificate)
    compact = certificate.density is not None and form.ham.norb <= CHEAP_TO_EXPAND
    if changed or compact or form.up_then_down or form.left_out:
        # The allowance for rounding differs for terms and integrals. The lower bound passes both.
        proven = certify(certificate, Polynomials.from_terms([operator.terms]))
        certificate = replace(proven, lower_bound=min(proven.lower_bound, certificate.lower_bound))
    return _with_twin(_finished(result, certificate, operator.terms, options), twin)


def spatial_integrals(hamiltonian: Any, n_modes: int | None) -> tuple[Hamiltonian | None, float]:
    """An operator's integrals in either order of the spins, if any, and the noise left out."""
    if (ham := _interleaved_integrals(hamiltonian, n_modes)) is not None:
        return ham, 0.0
    options = Options(sector="fock")
    operator = _Operator(*hamiltonian_terms(hamiltonian, n_modes), options.conv_tol)
    form = _spatial_form(operator, options)
    return (None, 0.0) if form is None else (form.ham, form.left_out)


def _less_noise(options: Options, noise: float) -> Options:
    """Subtract the norm of the terms left out from the bounds that the callback gets."""
    if (show := options.callback) is None or not noise:
        return options
    return replace(options, callback=lambda line: show(replace(line, bound=line.bound - noise)))


def _interleaved_integrals(hamiltonian: Any, n_modes: int | None) -> Hamiltonian | None:
    """Stored integrals, unless another order of the spins might suit them better."""
    ham = stored_integrals(hamiltonian, n_modes)
    if ham is None or not ham.spin_dependent or not isinstance(hamiltonian, InteractionOperator):
        return ham
    hopping = np.abs(hamiltonian.one_body_tensor)
    halves_mix = hopping[: ham.norb, ham.norb :].max() > noise_level(hopping.max())
    return ham if halves_mix else None


class _Operator:
    """Terms of up to two bodies, whose noise may be left out and subtracted from the bound."""

    def __init__(self, terms: Terms, n_modes: int, conv_tol: float) -> None:
        self.terms, self.n_modes = terms, n_modes or 2  # a constant is given one orbital
        self._noise, self._allowance = noise_level(largest_term(terms)), _NEGLECT * conv_tol
        for word, value in terms.items():
            if len(word) > 4 and abs(value) > self._noise:
                raise RepresentationError(
                    f"the named algebras cannot reach the term {describe(word, value)}: they take "
                    "products of up to four ladder operators. Others need a custom algebra"
                )
        self.two_body = {word: value for word, value in terms.items() if len(word) <= 4}

    def conserving(self, spins: Sequence[int], needed: bool) -> Terms | None:
        """The terms that conserve the count of each spin, if the others are noise.

        Unless the sector needs it, noise is left out only if that costs little of the tolerance.
        """
        breaking = self._breaking(spins)
        sizes = [abs(value) for value in breaking.values()]
        if max(sizes, default=0.0) > self._noise or (not needed and sum(sizes) > self._allowance):
            return None
        return {word: value for word, value in self.two_body.items() if word not in breaking}

    def left_out(self, kept: Terms) -> float:
        """A bound on the norm of the other terms."""
        return sum(abs(value) for word, value in self.terms.items() if word not in kept)

    def worst(self, spins: Sequence[int]) -> str:
        """The largest term that changes the count of a spin."""
        return describe(*max(self._breaking(spins).items(), key=lambda item: abs(item[1])))

    def _breaking(self, spins: Sequence[int]) -> Terms:
        return {w: c for w, c in self.two_body.items() if changes_counts(w, spins)}


@dataclass(frozen=True, kw_only=True)
class _SpatialForm:
    """Integrals, the order of the modes that they came from, and the norm of the noise left out."""

    ham: Hamiltonian
    up_then_down: bool
    left_out: float


def _spatial_form(operator: _Operator, options: Options) -> _SpatialForm | None:
    """Interleaved spins are the convention. Up-then-down is taken where that changes no meaning."""
    size = operator.n_modes
    if size % 2:
        return None
    counts_spins = options.effective_sector in ("sz", "spin")
    needed = counts_spins or options.algebra == "spin-free" or options.names_a_state

    def form(up_then_down: bool) -> _SpatialForm | None:
        spins = layouts.up_then_down_spins if up_then_down else interleaved_spins
        if (kept := operator.conserving(spins(size), needed)) is None:
            return None
        ham = from_terms(layouts.interleave(kept, size // 2) if up_then_down else kept, size)
        return _SpatialForm(ham=ham, up_then_down=up_then_down, left_out=operator.left_out(kept))

    usual = form(up_then_down=False)
    if options.names_a_state:
        return usual  # the irreps and inequalities of a certificate refer to interleaved spins
    spins_matter = counts_spins or options.algebra == "g-same-spin"
    if usual is not None and (spins_matter or not usual.ham.spin_dependent):
        return usual
    other = form(up_then_down=True)
    if other is None or (usual is not None and other.ham.spin_dependent):
        return usual
    if counts_spins:
        warnings.warn(
            "the Hamiltonian does not conserve the counts of the even and the odd modes, but those "
            f"of its two halves: the modes below {size // 2} are taken as α, as in up_then_down",
            stacklevel=4,
        )
    return other


def _solve_integrals(
    ham: Hamiltonian, n_electrons: Any, options: Options, left_out: float = 0.0
) -> tuple[Result, bool, Certificate | None]:
    """Solve in real orbitals if the algebra needs them.

    Returns the result, whether it is that of integrals from which noise was averaged away, and the
    certificate in those real orbitals if they are not the given ones.
    """
    solved, noise = ham, 0.0
    if options.algebra == "spin-free" or options.sector == "spin":
        solved, noise = spin_free_form(ham, for_algebra=options.algebra == "spin-free")
        copy_irreps(ham, solved)
    solved.nelec = ham.nelec = None if n_electrons is None else electrons_for(ham, n_electrons)
    real = real_form(solved) if options.algebra == "spin-free" else RealForm(ham=solved)
    noise += left_out + real.error
    if options.sdpa is not None:
        write_sdpa(real.ham, options.sdpa, options.algebra, options.sector)
    result = WarmSolver().solve(real.ham, _less_noise(options, noise))
    if real.orbitals is None:
        return result, solved is not ham, None
    twin = replace(result.certificate, lower_bound=result.e_sos - noise)
    result = in_given_orbitals(result, real.orbitals)
    return replace(result, certificate=certify(result.certificate, solved)), solved is not ham, twin


def _with_twin(found: Decomposition, twin: Certificate | None) -> Decomposition:
    """The twin claims no more than ``found``, so that every energy above that bound has a price."""
    if twin is None:
        return found
    twin = replace(twin, lower_bound=min(twin.lower_bound, found.lower_bound))
    return replace(found, _in_real_orbitals=twin)


def _solve_over_all_modes(operator: _Operator, n_electrons: Any, options: Options) -> Decomposition:
    size, sector = operator.n_modes, options.effective_sector
    kept = _in_sector(operator, sector)
    if options.algebra == "spin-free" and is_complex(kept):
        raise RepresentationError("algebra 'spin-free' needs real coefficients. Use 'g' or 'dqg'")
    if as_integrals := _suits_spinors(kept, size, options):
        ham = over_spinors(kept, size)
        result = _solve_integrals(ham, n_electrons, options, operator.left_out(kept))[0]
    else:
        problem = general_problem(kept, size, [options.algebra], [], [], sector, n_electrons)
        result = solve_custom(problem, _less_noise(options, operator.left_out(kept)))
    certificate = result.certificate
    if as_integrals or len(kept) < len(operator.terms):
        certificate = certify(certificate, Polynomials.from_terms([operator.terms]))
    return _finished(result, certificate, operator.terms, options)


def _suits_spinors(terms: Terms, n_modes: int, options: Options) -> bool:
    """As integrals they get RDMs, real orbitals if there are any, and the low-rank method."""
    if n_modes % 2 or options.sector not in ("n", "fock") or options.algebra == "g-same-spin":
        return False
    if not (options.asks_for_low_rank or is_complex(terms)):
        return False
    return not any(changes_counts(word, [0] * n_modes) for word in terms)


def _in_sector(operator: _Operator, sector: str) -> Terms:
    """The terms to solve for. Raises unless the operator has eigenstates in the sector."""
    spins, no_spins = interleaved_spins(operator.n_modes), [0] * operator.n_modes
    kept = operator.conserving(spins, needed=sector in ("sz", "spin"))
    if kept is None and sector in ("fock", "n"):
        kept = operator.conserving(no_spins, needed=sector == "n")
    if sector == "fock":
        return operator.two_body if kept is None else kept
    if kept is not None and sector != "spin":
        return kept
    if operator.conserving(no_spins, needed=True) is None:
        cause = f"the term {operator.worst(no_spins)} changes the number of electrons"
        remedy = "Leave out n_electrons, for sector 'fock'"
    elif kept is None:
        cause = f"the term {operator.worst(spins)} changes the counts of α (even modes) and β"
        remedy = "Give n_electrons as a total, for sector 'n'"
    else:
        cause = f"total spin needs an even number of modes, not {operator.n_modes}"
        remedy = "Use sector 'sz' or 'n', or give n_modes"
    raise RepresentationError(f"this Hamiltonian has no sector {sector!r}: {cause}. {remedy}")


def _finished(
    result: Result, certificate: Certificate, operator: Hamiltonian | Terms, options: Options
) -> Decomposition:
    """The decomposition of the user's operator, for which ``certificate`` has been certified."""
    result = replace(result, certificate=complete(certificate, operator))
    if result.converged and abs(result.e_v2rdm - result.e_sos) > options.conv_tol:
        result = replace(result, status="stalled")
    spelled_out = options.effective_sector if certificate.sector == "custom" else None
    return Decomposition(result.certificate, result, _sector=spelled_out)
