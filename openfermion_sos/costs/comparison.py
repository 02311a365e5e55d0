"""Algebras side by side, next to double factorisation and plain qubitization."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from typing import Any

from openfermion_sos.checks import positive, upper_energy, whole
from openfermion_sos.costs.baselines.hubbard import hubbard_model
from openfermion_sos.costs.baselines.qubitization import qubitization
from openfermion_sos.costs.baselines.row import Baseline
from openfermion_sos.costs.double_factorization import double_factorization
from openfermion_sos.costs.estimate import estimate_cost, walk_cost
from openfermion_sos.costs.fitting.fit import fit_dfthc
from openfermion_sos.costs.fitting.result import DFTHCFit, approximates
from openfermion_sos.costs.minimize import minimize_normalization
from openfermion_sos.costs.table import FIT, CostTable
from openfermion_sos.costs.truncation import Truncation, truncate
from openfermion_sos.operators.index_order import check_tensor_order
from openfermion_sos.operators.reading import hamiltonian_terms, largest, unwrapped
from openfermion_sos.solving.named_algebras import solve_named, spatial_integrals
from openfermion_sos.solving.real_orbitals import priced_form
from pyscf_sos import Hamiltonian, RepresentationError
from pyscf_sos.backend import (
    Bracket,
    Options,
    electron_pair,
    hartree_fock,
    refuse_unless_plain,
    stoppable,
)

__all__ = ["CostTable", "compare_costs"]

#: Up to this many orbitals, FCI finds a fit's error in about a second.
_QUICK_FCI = 8
#: The rotation bits of the plain walk if no other row has any: the default of ``estimate_cost``.
_ROTATION_BITS = 15


def compare_costs(
    hamiltonian: Any,
    energy: float | Bracket | None = None,
    algebras: Sequence[str] = ("spin-free/fock", "spin-free/n"),
    precision: float = 1e-3,
    *,
    n_electrons: Any = None,
    n_modes: int | None = None,
    conv_tol: float = 1e-5,
    max_cycle: int = 300,
    max_time: float | None = 60.0,
    max_error: float = 0.0,
    df_threshold: float = 1e-4,
    frobenius_error: float | None = None,
    fit: DFTHCFit | None = None,
    max_table_error: float | None = None,
) -> CostTable:
    """Solve, minimise ``Λ``, truncate and price, for each algebra.

    The baselines get their shift (BLISS) if the number of electrons is known. A table error or a
    known error of the fit above the precision gives a ``RuntimeWarning``.

    Args:
        hamiltonian: of any type that ``decompose`` takes.
        energy: as for :func:`estimate_cost`.
        algebras: names such as ``"dqg/n"``: an algebra and a sector.
        n_electrons: a total or ``(nα, nβ)``, if the Hamiltonian has no count of its own.
        n_modes: the number of modes, if the operator leaves the last ones untouched.
        conv_tol: the tolerance of each solve.
        max_cycle: the iterations of :func:`minimize_normalization`.
        max_time: the seconds for each solve, and again for each minimisation and for the fit.
        max_error: the energy error that :func:`truncate` may cause.
        df_threshold: OpenFermion's threshold for the double factorisation.
        frobenius_error: adds a row for :func:`fit_dfthc` with this limit.
        fit: adds one for a fit that was made before.
        max_table_error: as for :func:`estimate_cost`, for the algebras and the fit.
    """
    whole("max_cycle", max_cycle, 0)
    precision, conv_tol = positive("precision", precision), positive("conv_tol", conv_tol)
    df_threshold = positive("df_threshold", df_threshold)
    positive("max_error", max_error, or_zero=True)
    if max_table_error is not None:
        positive("max_table_error", max_table_error)
    if n_electrons is None and isinstance(hamiltonian, Hamiltonian):
        n_electrons = hamiltonian.nelec
    check_tensor_order(hamiltonian)
    ham, _ = spatial_integrals(hamiltonian, n_modes)
    refuse_unless_plain(ham, "a comparison of costs")
    if energy is not None:
        energy = upper_energy(energy, _scale(hamiltonian, ham))
    if ham is not None:
        with suppress(RepresentationError):  # other algebras than spin-free may still take it
            ham = priced_form(ham, None, None).ham
    _check_fit(fit, frobenius_error, ham)
    # All names are checked before the first solve, which may be long.
    jobs = {}
    for name in [algebras] if isinstance(algebras, str) else algebras:
        if not isinstance(name, str) or name.count("/") != 1:
            raise ValueError(f"expected an algebra and a sector, such as 'dqg/n', not {name!r}")
        algebra, sector = name.split("/")
        jobs[name] = Options(algebra=algebra, sector=sector, conv_tol=conv_tol, max_time=max_time)
        if sector != "fock" and n_electrons is None:
            raise ValueError(f"{name} needs n_electrons; without it, use sector 'fock'")

    nelec = None
    if ham is not None and n_electrons is not None:
        nelec = electron_pair(unwrapped(n_electrons), ham.norb)
    if energy is None:
        if ham is None or nelec is None:
            raise ValueError("give an energy: that of Hartree-Fock needs integrals and n_electrons")
        energy = hartree_fock(ham, nelec).energy

    def generators(options: Options) -> Truncation:
        found = solve_named(hamiltonian, unwrapped(n_electrons), n_modes, options)
        walk_cost(found, energy, precision)  # refuses before the search, not after it
        found = minimize_normalization(found, max_cycle=max_cycle, max_time=max_time)
        return truncate(found, max_error=max_error)

    with stoppable() as stop:
        if frobenius_error is not None:
            settings = {"n_electrons": n_electrons, "n_modes": n_modes, "max_time": max_time}
            fit = fit_dfthc(
                hamiltonian, energy, frobenius_error, precision=precision, verbose=False, **settings
            )
        rows = {name: stop.attempt(partial(generators, options)) for name, options in jobs.items()}
        truncations = {name: row for name, row in rows.items() if row is not None}
        decompositions = {name: row.decomposition for name, row in truncations.items()}
        if fit is not None:
            decompositions[FIT] = fit.decomposition
        if not decompositions:
            stop.propagate()
        costs = {
            name: estimate_cost(row, energy, precision, max_table_error=max_table_error)
            for name, row in decompositions.items()
        }
        factorized = plain = None
        if ham is not None:
            electrons = None if nelec is None else sum(nelec)
            factorize = partial(double_factorization, ham, precision, df_threshold, electrons)
            factorized = stop.attempt(factorize)
            if (model := hubbard_model(ham)) is not None:
                bits = max((cost.rotation_bits or 0 for cost in costs.values()), default=0)
                plain = qubitization(model, precision, nelec is not None, bits or _ROTATION_BITS)
        errors = _other_errors(truncations, factorized, df_threshold, plain)
        if fit is not None:
            fit_error = None if stop.requested else stop.attempt(partial(_cheap_error, fit))
            errors.append(_describe_fit(fit, fit_error))
            if fit_error is not None and abs(fit_error) > precision:
                message = (
                    f"the fit changes the energy by about {fit_error:.2g}, which exceeds the "
                    f"precision of {precision:g}. A smaller frobenius_error would lower that"
                )
                warnings.warn(message, RuntimeWarning, stacklevel=2)
        if stop.requested:
            message = (
                "interrupted: rows may be missing, and the last one may cost more than it need"
            )
            warnings.warn(message, RuntimeWarning, stacklevel=2)
        return CostTable(costs, decompositions, factorized, fit, plain, _other_errors=tuple(errors))


def _other_errors(
    truncations: dict[str, Truncation],
    factorized: Baseline | None,
    threshold: float,
    plain: Baseline | None,
) -> list[str]:
    errors = []
    if any(row.error for row in truncations.values()):
        largest_error = max(row.error for row in truncations.values())
        errors.append(f"truncation, up to {largest_error:.2e}")
    if factorized is not None:
        errors.append(f"double factorisation's threshold of {threshold:g}")
        if factorized.rotation_bits is not None:
            bits = f"{factorized.rotation_bits} rotation and {factorized.coefficient_bits}"
            errors[-1] += f", and its {bits} coefficient bits"
    if plain is not None:
        errors.append(f"plain qubitization's {plain.rotation_bits} rotation bits")
    return errors


def _cheap_error(fit: DFTHCFit) -> float | None:
    """The fit's energy error, if it has been computed or is quick to find."""
    known = "energy_error" in vars(fit) or fit.hamiltonian.norb <= _QUICK_FCI
    return fit.energy_error if known else None


def _describe_fit(fit: DFTHCFit, error: float | None) -> str:
    energy = "see fit.energy_error" if error is None else f"about {error:.1e} in the energy"
    return f"the fit's, {fit.frobenius_error:.2g} in the Frobenius norm ({energy})"


def _check_fit(fit: Any, frobenius_error: float | None, ham: Hamiltonian | None) -> None:
    if fit is None:
        return
    if frobenius_error is not None:
        raise ValueError("give either a fit or a frobenius_error")
    if not isinstance(fit, DFTHCFit):
        raise TypeError(f"fit must be a result of fit_dfthc, not {type(fit).__name__}")
    if ham is None or not approximates(fit, ham):
        raise ValueError("this fit was made for another Hamiltonian")


def _scale(hamiltonian: Any, ham: Hamiltonian | None) -> float:
    """The size of the numbers from which an energy of the Hamiltonian is summed."""
    if ham is None:
        return largest(hamiltonian_terms(hamiltonian)[0])
    return abs(ham.ecore) + float(abs(ham.h1).sum())
