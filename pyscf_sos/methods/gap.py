"""Bounds on an energy difference, such as a spin gap, from the brackets of both energies."""

from __future__ import annotations

import math
import os
import warnings
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial
from typing import Any

from pyscf import lib

from pyscf_sos.control.budget import Budget
from pyscf_sos.control.executors import check_executor, results, turns
from pyscf_sos.control.stop import current_stop, stoppable
from pyscf_sos.files.atomic import check_writable
from pyscf_sos.hamiltonian import Hamiltonian
from pyscf_sos.methods.from_casci import is_casci
from pyscf_sos.methods.options import SOS_OPTIONS, settings
from pyscf_sos.methods.sos import SOS
from pyscf_sos.pipeline.defaults import BOND_DIM
from pyscf_sos.pipeline.options import user_options
from pyscf_sos.pipeline.targets import target_for
from pyscf_sos.proofs.bracket import Bracket, added, noted
from pyscf_sos.proofs.gap import Gap
from pyscf_sos.variational.bracket import bracket
from pyscf_sos.variational.upper import check_upper


@stoppable()
def bound_gap(
    a: Any,
    b: Any,
    upper: Any = "auto",
    *,
    bond_dim: int = BOND_DIM,
    executor: Executor | None = None,
    **options: Any,
) -> Gap:
    """Bound ``E(b) − E(a)``, where each is the lowest energy of its own sector, or a named state's.

    With ``root=(0, 1)`` for one Hamiltonian that is its spectral gap, and a positive lower end
    proves that the ground state is not degenerate.

    After Ctrl-C the brackets hold what was finished, and are infinite for the rest.

    Args:
        a, b: each an ``SOS``, CASCI or CASSCF object, a ``Hamiltonian`` or a ``Bracket``, or a list
            of those whose energies add up, as on one side of a reaction.
        upper: a method of :func:`bracket`, or a pair of methods, states or energies for ``a`` and
            ``b``.
        executor: runs the species side by side, as in :func:`scan`.
        options: those of :func:`solve`, for a ``Hamiltonian``. ``max_time`` covers both bounds of
            all species. An ``SOS`` object has its own other options, but takes the ``checkpoint``
            if it has none. Each species gets a file: with ``.a`` or ``.b`` appended, and in a list
            its position too. ``wfnsym`` and ``root`` may each be a pair for ``a`` and ``b``.
    """
    uppers = (upper, upper) if isinstance(upper, str) else upper
    if not (isinstance(uppers, (tuple, list)) and len(uppers) == 2):
        raise ValueError(f"upper must be a method, or a pair for a and b, not {upper!r}")
    check_executor(executor)
    sides = [_members(side, own) for side, own in zip((a, b), uppers)]
    checkpoint, max_time = options.pop("checkpoint", None), options.pop("max_time", None)
    budget = user_options(max_time=max_time).budget()
    if options and not any(isinstance(one, Hamiltonian) for side in sides for one in side):
        raise TypeError(f"{min(options)} is for a Hamiltonian; set it on the SOS objects")
    by_side = _options_by_side(sides, options)
    paths = _checkpoints(sides, checkpoint, by_side[0] == by_side[1])
    # A species may be listed twice.
    species = {
        (k, id(one)): _Species(one, uppers[k], bond_dim, paths[k].get(id(one)), by_side[k])
        for k, side in enumerate(sides)
        for one in side
        if not isinstance(one, Bracket)
    }
    jobs = list(species.values())
    found = _in_turn(jobs, budget) if executor is None else _side_by_side(jobs, budget, executor)
    if current_stop().requested:
        warnings.warn("interrupted: the gap holds, but may be wide", RuntimeWarning, stacklevel=3)
    brackets = {key: own or noted(-math.inf, math.inf, ()) for key, own in zip(species, found)}
    totals = (
        added([brackets.get((k, id(one)), one) for one in side]) for k, side in enumerate(sides)
    )
    return Gap.between(*totals)


@dataclass(frozen=True)
class _Species:
    """A ``Hamiltonian`` or an ``SOS`` object, with all that its bracket needs but the time."""

    source: Any
    upper: Any
    bond_dim: int
    checkpoint: Any
    options: dict[str, Any]

    def bracket(self, max_time: float | None) -> Bracket:
        if isinstance(self.source, Hamiltonian):
            own = {"checkpoint": self.checkpoint} if self.checkpoint is not None else {}
            own |= self.options | {"max_time": max_time or self.options.get("max_time")}
            return bracket(self.source, self.upper, bond_dim=self.bond_dim, **own)
        with lib.temporary_env(sos := self.source, checkpoint=sos.checkpoint or self.checkpoint):
            return sos.bracket(self.upper, self.bond_dim, max_time=max_time)

    def portable(self) -> _Species:
        """With plain data for a PySCF object. A solvent's loop needs that object, and runs here."""
        if isinstance(sos := self.source, Hamiltonian):
            return self
        ham = sos._current_hamiltonian()
        options = settings(sos, SOS_OPTIONS) | {"wfnsym": sos._wfnsym(sos.algebra)}
        upper = sos._upper_for(ham, self.upper, sos._options())
        checkpoint = options.pop("checkpoint") or self.checkpoint
        if not sos._is_current():
            return _Species(ham, upper, self.bond_dim, checkpoint, options)
        options = {"certificate": sos.certificate, **settings(sos, ("max_memory", "max_time"))}
        return _Species(sos._solved_hamiltonian, upper, self.bond_dim, None, options)


def _in_turn(species: list[_Species], budget: Budget) -> list[Bracket | None]:
    """Each has an equal share of the time that is left."""
    return [
        budget.stop.attempt(partial(one.bracket, budget.max_time(1 / (len(species) - done))))
        for done, one in enumerate(species)
    ]


def _side_by_side(
    species: list[_Species], budget: Budget, executor: Executor
) -> list[Bracket | None]:
    portable = [one.portable() for one in species]
    seconds = budget.max_time(1 / turns(executor, len(species)))
    return results(executor, [partial(one.bracket, seconds) for one in portable])


def _members(side: Any, upper: Any) -> list[Any]:
    """Those of one side, checked before any is solved."""
    several = isinstance(side, (list, tuple)) and not isinstance(side, Bracket)
    members = list(side) if several else [side]
    converted = {id(one): SOS(one) for one in members if is_casci(one) and not isinstance(one, SOS)}
    for one in (members := [converted.get(id(one), one) for one in members]):
        if not isinstance(one, (SOS, Hamiltonian, Bracket)):
            raise TypeError(
                f"expected an SOS object, a Hamiltonian or a Bracket, not {type(one).__name__}"
            )
        if isinstance(one, Bracket) and not -math.inf < one.lower <= one.upper:
            raise ValueError(f"{one} is no interval")
    if not (is_casci(upper) and all(isinstance(one, SOS) for one in members)):
        check_upper(upper)
    if not isinstance(upper, str) and len(members) != 1:
        raise ValueError("one energy cannot bound several species; give a Bracket for each")
    return members


def _options_by_side(sides: list[list[Any]], options: dict[str, Any]) -> list[dict[str, Any]]:
    """Splits the pairs, and checks that each state exists before any is solved."""
    by_side = [dict(options), dict(options)]
    bare = [[one for one in side if isinstance(one, Hamiltonian)] for side in sides]
    for name, default in (("wfnsym", None), ("root", 0)):
        if isinstance(pair := options.get(name), (tuple, list)):
            if len(pair) != 2:
                raise ValueError(f"{name} must be one value, or a pair for a and b, not {pair!r}")
            for label, own, value, hams in zip("ab", by_side, pair, bare):
                if value != default and not hams:
                    raise TypeError(
                        f"{name}={value!r} is for a Hamiltonian, and {label} has none; "
                        "set it on the SOS object"
                    )
                own[name] = value
    for own, hams in zip(by_side, bare):
        for ham in hams:
            target_for(ham, user_options(**own))
    return by_side


def _checkpoints(sides: list[list[Any]], path: Any, same_state: bool) -> list[dict[int, Any]]:
    """For each side, the files of its species by ``id``. A sole bare solve gets ``path`` itself."""
    if path is None:
        return [{}, {}]
    check_writable(path)
    a, b = (
        {
            id(one): f"{os.fspath(path)}.{name}{k if len(side) > 1 else ''}"
            for k, one in enumerate(side)
        }
        for name, side in zip("ab", sides)
    )
    bare = {id(one) for side in sides for one in side if isinstance(one, Hamiltonian)}
    if not same_state and bare & a.keys() & b.keys():
        return [a, b]
    return [a | b | dict.fromkeys(bare if len(bare) == 1 else (), path)] * 2
