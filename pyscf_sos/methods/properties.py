"""The methods of ``SOS`` that bound properties, with operators over atomic orbitals."""

from __future__ import annotations

import os
from abc import abstractmethod
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from pyscf import ao2mo, lo
from pyscf.lib import logger

from pyscf_sos.control.executors import check_executor, results, turns
from pyscf_sos.control.stop import stoppable
from pyscf_sos.hamiltonian import Hamiltonian, as_operator
from pyscf_sos.integrals.arrays import number_array, real_array
from pyscf_sos.integrals.frozen_core import orbital_indices
from pyscf_sos.interval import Interval
from pyscf_sos.methods.brackets import Brackets
from pyscf_sos.methods.complex_orbitals import complex_integrals
from pyscf_sos.methods.options import SOLVER_OPTIONS, settings
from pyscf_sos.methods.refusals import Unsupported
from pyscf_sos.methods.state_warnings import ignored_irrep_nelec, warn
from pyscf_sos.pipeline.defaults import BOND_DIM
from pyscf_sos.pipeline.options import user_options
from pyscf_sos.pipeline.targets import target_for
from pyscf_sos.proofs.witness import Witness
from pyscf_sos.properties.ceiling import find_ceiling
from pyscf_sos.properties.expectation import bound_by_average, unsolved_interval
from pyscf_sos.properties.operators import spin_product
from pyscf_sos.relaxation.rotation import transform
from pyscf_sos.typing import Array
from pyscf_sos.variational.upper import UpperBounds, energy_of

#: In atomic units. Less is the rounding of integrals that symmetry forbids.
_NO_DIPOLE = 1e-12


class Properties(Brackets):
    """Each method takes ``upper`` and the options of :func:`pyscf_sos.bound_expectation`.

    Those not given are the object's, but for its ``checkpoint``, and for ``conv_tol`` unless that
    was set. A group of orbitals is given by indices into ``mo_coeff``, by orthonormal columns over
    atomic orbitals, or by labels such as ``"0 Fe 3d"``, which stand for meta-Löwdin orbitals.
    """

    @abstractmethod
    def _current_hamiltonian(self) -> Hamiltonian: ...

    @stoppable()
    def bound_expectation(self, operator: Any, upper: Any = "auto", **options: Any) -> Interval:
        """Bound an operator's expectation value, with the core's share.

        Args:
            operator: a one- or two-body array over atomic orbitals, or a ``Hamiltonian`` over the
                active ones.
        """
        ham = self._current_hamiltonian()
        if not isinstance(operator, Hamiltonian):
            operator = self._over_active_orbitals(operator)
        return self._bound("<A>", ham, operator, upper, options)

    @stoppable()
    def bound_dipole(
        self, upper: Any = "auto", *, axes: str = "xyz", **options: Any
    ) -> tuple[Interval, ...]:
        """Bound the dipole along each axis, in atomic units about the origin, with the nuclei.

        ``max_time`` counts all axes, and an ``executor`` runs them side by side. Each has a
        checkpoint of its own, with its letter appended.
        """
        if not (axes and set(axes) <= set("xyz")):
            raise ValueError(f"axes must be made of the letters x, y and z, not {axes!r}")
        ham, bond_dim = self._current_hamiltonian(), options.pop("bond_dim", BOND_DIM)
        options = self._interval_options(options)
        check_executor(executor := options.pop("executor", None))
        checked = user_options(**{k: v for k, v in options.items() if v is not None})
        budget, target = replace(checked, max_cycle=None).budget(), target_for(ham, checked)
        uppers = UpperBounds(ham, checked.sector, bond_dim, checked.memory_limit, target)
        above = find_ceiling(self._settled_upper(upper, uppers), uppers, checked, budget)
        ceiling, witness = energy_of(above), above if isinstance(above, Witness) else None
        operators = {axis: self._dipole("xyz".index(axis)) for axis in axes}
        # One axis is solved in any case, since only a solve can contradict the upper bound.
        allowed = np.equal.outer(*[target.orbsym] * 2) if target and target.orbsym else 1
        nonzero = [k for k, one in operators.items() if np.abs(allowed * one.h1).max() > _NO_DIPOLE]
        solved, path = nonzero or [axes[0]], checked.checkpoint

        def job(axis: str, **limits: Any) -> Callable[[], Interval]:
            own = options | limits
            own["checkpoint"] = path and f"{os.fspath(path)}.{axis}"
            return partial(bound_by_average, ham, 0.0, ham, operators[axis], ceiling, **own)

        if executor is None:
            shares = (budget.share(1 / k, checked.max_cycle) for k in range(len(solved), 0, -1))
            outcomes = [budget.stop.attempt(job(k, within=own)) for k, own in zip(solved, shares)]
        else:
            seconds = budget.max_time(1 / turns(executor, len(solved)))
            outcomes = results(executor, [job(axis, max_time=seconds) for axis in solved])
        found = {}
        for axis, operator in operators.items():
            status = "interrupted" if axis in solved else "converged"
            interval = dict(zip(solved, outcomes)).get(axis)
            interval = interval or unsolved_interval(ham, operator, ceiling, checked, status)
            found[axis] = self._logged(f"dipole {axis}", replace(interval, witness=witness))
        return tuple(found[axis] for axis in axes)

    @stoppable()
    def bound_occupation(self, orbitals: Any, upper: Any = "auto", **options: Any) -> Interval:
        """Bound the number of electrons in an orbital, or in a group of them."""
        ham = self._current_hamiltonian()
        duals = self._scf.get_ovlp() @ self._group(orbitals)
        operator = self._over_active_orbitals(duals @ duals.conj().T)
        return self._bound("occupation", ham, operator, upper, options)

    @stoppable()
    def bound_spin_correlation(
        self, first: Any, second: Any, upper: Any = "auto", **options: Any
    ) -> Interval:
        """Bound ``<S_A · S_B>`` for the total spins of two groups of orbitals."""
        ham, overlap = self._current_hamiltonian(), self._scf.get_ovlp()
        if np.iscomplexobj(self.mo_coeff):
            raise Unsupported("bound_spin_correlation needs real orbitals; use bound_expectation")
        groups = self._group(first), self._group(second)
        a, b = (self._occupiable().T @ overlap @ group for group in groups)
        product = a @ (groups[0].T @ overlap @ groups[1]) @ b.T
        operator = spin_product(a @ a.T, b @ b.T, product, self.ncore)
        return self._bound("<S_A.S_B>", ham, operator, upper, options)

    def _interval_options(self, given: dict[str, Any]) -> dict[str, Any]:
        own = settings(self, SOLVER_OPTIONS) | {"conv_tol": vars(self).get("conv_tol")}
        if "wfnsym" not in given:
            own["wfnsym"] = self._wfnsym(algebra := given.get("algebra", self.algebra))
            if self._given_wfnsym() is None and (cause := self._obstacle(algebra)):
                warn(self, ignored_irrep_nelec(cause), stacklevel=4)
        if given.get("executor") is None:  # the log cannot go to another process
            own["callback"] = partial(logger.info, self, "%s")
        return own | given

    def _bound(
        self, name: str, ham: Hamiltonian, operator: Any, upper: Any, options: dict[str, Any]
    ) -> Interval:
        options = self._interval_options(options)
        question = {
            key: options[key] for key in ("algebra", "sector", "wfnsym", "root", "max_memory")
        }
        upper = self._upper_for(ham, upper, user_options(**question))
        return self._logged(name, bound_by_average(ham, 0.0, ham, operator, upper, **options))

    def _logged(self, name: str, found: Interval) -> Interval:
        if not found.converged:
            logger.warn(self, "%s: %s. The interval holds, but may be wide", name, found.status)
        note = "" if found.witness else f"  (for the assumed ceiling {found.ceiling!r})"
        logger.note(self, "%r <= %s <= %r%s", found.lower, name, found.upper, note)
        return found

    def _dipole(self, axis: int) -> Hamiltonian:
        mol = self.mol
        with mol.with_common_orig((0, 0, 0)):
            operator = self._over_active_orbitals(-mol.intor_symmetric("int1e_r")[axis])
        operator.ecore += float(mol.atom_charges() @ mol.atom_coords()[:, axis])
        return operator

    def _occupiable(self) -> Array:
        """The core and active orbitals."""
        return np.asarray(self.mo_coeff[:, : self.ncore + self.ncas])

    def _over_active_orbitals(self, operator: Any) -> Hamiltonian:
        array, mo = number_array(operator, "the operator"), self._occupiable()
        nao, (core, active) = len(mo), np.hsplit(mo, [self.ncore])
        if array.shape in ((nao, nao), (2, nao, nao)):
            found = as_operator(transform(as_operator(array, nao).h1, active, 2), self.ncas)
            found.ecore = float(
                np.vdot(np.broadcast_to(array, (2, nao, nao)).sum(0), core @ core.conj().T).real
            )
            return found
        pairs = nao * (nao + 1) // 2
        packed = array.shape in ((pairs, pairs), (pairs * (pairs + 1) // 2,))
        if packed and np.iscomplexobj(mo):
            array = complex_integrals(partial(ao2mo.full, array), mo[None])
        elif packed:
            array = ao2mo.restore(1, ao2mo.full(array, mo), mo.shape[1])
        elif array.shape in ((nao,) * 4, (3, *(nao,) * 4)):
            array = transform(array, mo, 4)
        else:
            raise ValueError(
                f"the operator has shape {array.shape}, which is no one- or two-body array over "
                f"{nao} atomic orbitals. Give one over the active orbitals as a Hamiltonian"
            )
        return as_operator(array, mo.shape[1]).active_space(self.ncore)

    def _group(self, orbitals: Any) -> Array:
        """Orthonormal columns over atomic orbitals."""
        overlap = self._scf.get_ovlp()
        if np.asarray(orbitals).dtype.kind == "U":
            if not len(chosen := self.mol.search_ao_label(orbitals)):
                raise ValueError(f"no atomic orbital has the label {orbitals!r}")
            return lo.orth_ao(self.mol, "meta_lowdin", s=overlap)[:, chosen]
        if np.ndim(orbitals) < 2 and np.asarray(orbitals).dtype.kind != "f":
            chosen = orbital_indices(orbitals, self.mo_coeff.shape[1], "a group")
            return np.asarray(self.mo_coeff[:, chosen])
        columns = real_array(orbitals, "a group")
        if columns.shape[:1] != (len(overlap),) or columns.ndim > 2:
            raise ValueError(
                f"a group must be indices, labels, or columns over the {len(overlap)} atomic "
                f"orbitals, not an array of shape {columns.shape}"
            )
        columns = columns.reshape(len(overlap), -1)
        error = np.abs(columns.T @ overlap @ columns - np.eye(columns.shape[1])).max(initial=0.0)
        if error > 1e-6:
            raise ValueError(f"the orbitals of a group are not orthonormal (error {error:.1e})")
        return columns
