"""Bounds on an energy difference, such as a spin gap, from the brackets of both energies."""

from __future__ import annotations

import math
import os
import warnings
from dataclasses import dataclass
from fractions import Fraction
from functools import partial
from typing import Any

from pyscf import lib

from pyscf_sos.control.stop import current_stop, stoppable
from pyscf_sos.files.atomic import check_writable
from pyscf_sos.hamiltonian import Hamiltonian
from pyscf_sos.interval import Bracket
from pyscf_sos.methods.sos import SOS
from pyscf_sos.pipeline.defaults import BOND_DIM
from pyscf_sos.pipeline.options import user_options
from pyscf_sos.pipeline.targets import target_for
from pyscf_sos.variational.bracket import bracket, check_upper


@dataclass(frozen=True, kw_only=True)
class Gap:
    """``lower ≤ E(b) − E(a) ≤ upper``, with the brackets of both sides."""

    lower: float
    upper: float
    a: Bracket
    b: Bracket

    @property
    def width(self) -> float:
        return self.upper - self.lower

    @property
    def sign(self) -> int | None:
        """1 if ``a`` is proven to be lower, −1 if ``b`` is, and ``None`` if that is open."""
        return 1 if self.lower > 0 else -1 if self.upper < 0 else None

    @property
    def proven(self) -> bool:
        return self.sign is not None

    def __str__(self) -> str:
        if self.sign is None:
            verdict = (
                "the sign is not proven, since the interval holds zero (the brackets of a and b "
                f"are {self.a.width:.2g} and {self.b.width:.2g} wide)"
            )
        else:
            verdict = "proven: " + ("a lies below b" if self.sign > 0 else "b lies below a")
        return f"{self.lower!r} <= E(b) - E(a) <= {self.upper!r}; {verdict}"


@stoppable()
def bound_gap(
    a: Any, b: Any, upper: Any = "auto", *, bond_dim: int = BOND_DIM, **options: Any
) -> Gap:
    """Bound ``E(b) − E(a)``, where each is the lowest energy of its own sector, or a named state's.

    With ``root=(0, 1)`` for one Hamiltonian that is its spectral gap, and a positive lower end
    proves that the ground state is not degenerate.

    After Ctrl-C the brackets hold what was finished, and are infinite for the rest.

    Args:
        a, b: each an ``SOS`` object, a ``Hamiltonian`` or a ``Bracket``, or a list of those whose
            energies add up, as on one side of a reaction.
        upper: a method of :func:`bracket`, or a pair of methods or energies for ``a`` and ``b``.
        options: those of :func:`solve`, for a ``Hamiltonian``. An ``SOS`` object has its own,
            but takes the ``checkpoint`` if it has none. Each species gets a file: with ``.a`` or
            ``.b`` appended, and in a list its position too. ``wfnsym`` and ``root`` may each be a
            pair for ``a`` and ``b``.
    """
    uppers = (upper, upper) if isinstance(upper, str) else upper
    if not (isinstance(uppers, (tuple, list)) and len(uppers) == 2):
        raise ValueError(f"upper must be a method, or a pair for a and b, not {upper!r}")
    sides = [_species(side, own) for side, own in zip((a, b), uppers)]
    checkpoint = options.pop("checkpoint", None)
    if options and not any(isinstance(one, Hamiltonian) for side in sides for one in side):
        raise TypeError(f"{min(options)} is for a Hamiltonian; set it on the SOS objects")
    settings = _options_by_side(sides, options)
    paths = _checkpoints(sides, checkpoint, settings[0] == settings[1])
    stop = current_stop()

    def total(side: list[Any], own: Any, files: dict[int, Any], given: dict[str, Any]) -> Bracket:
        found = {id(one): one for one in side}  # a species may be listed twice
        for key, one in found.items():
            if not isinstance(one, Bracket):
                solve = partial(_bracket, one, own, bond_dim, files.get(key), given)
                found[key] = stop.attempt(solve) or Bracket(-math.inf, math.inf)
        return _outward_sum([found[id(one)] for one in side])

    first, second = map(total, sides, uppers, paths, settings)
    if stop.requested:
        warnings.warn("interrupted: the gap holds, but may be wide", RuntimeWarning, stacklevel=3)
    gap = _outward_sum([second, Bracket(-first.upper, -first.lower)])
    return Gap(lower=gap.lower, upper=gap.upper, a=first, b=second)


def _species(side: Any, upper: Any) -> list[Any]:
    """The members of one side, checked before any is solved."""
    several = isinstance(side, (list, tuple)) and not isinstance(side, Bracket)
    members = list(side) if several else [side]
    for one in members:
        if not isinstance(one, (SOS, Hamiltonian, Bracket)):
            raise TypeError(
                f"expected an SOS object, a Hamiltonian or a Bracket, not {type(one).__name__}"
            )
        if isinstance(one, Bracket) and not -math.inf < one.lower <= one.upper:
            raise ValueError(f"{one} is no interval")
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


def _bracket(
    one: Any, upper: str | float, bond_dim: int, checkpoint: Any, options: dict[str, Any]
) -> Bracket:
    if isinstance(one, Hamiltonian):
        return bracket(one, upper, bond_dim=bond_dim, checkpoint=checkpoint, **options)
    with lib.temporary_env(one, checkpoint=one.checkpoint or checkpoint):
        return one.bracket(upper, bond_dim)


def _outward_sum(brackets: list[Bracket]) -> Bracket:
    lower, upper = [one.lower for one in brackets], [-one.upper for one in brackets]
    return Bracket(_sum_rounded_down(lower), 0.0 - _sum_rounded_down(upper))


def _sum_rounded_down(values: list[float]) -> float:
    if -math.inf in values:
        return -math.inf
    nearest = float(exact := sum(map(Fraction, values)))
    return nearest if nearest <= exact else math.nextafter(nearest, -math.inf)
