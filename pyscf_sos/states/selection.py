"""The orbitals and conditions of one round, and the rule that leads to the next."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pyscf_sos.certificate import Certificate, Inequalities, Target
from pyscf_sos.relaxation.occupations import (
    Occupations,
    in_natural_orbitals,
    weight_of_other_irreps,
)
from pyscf_sos.relaxation.rotation import transform
from pyscf_sos.states.conditions import Condition, inequalities
from pyscf_sos.states.determinant import leading_determinant, weight_of
from pyscf_sos.states.separation import Separation
from pyscf_sos.states.settings import SETTINGS
from pyscf_sos.typing import Array

#: The α and β 1-RDMs, and the αα, αβ and ββ 2-RDMs.
RDMs = tuple[Array, Sequence[Array]]
_FIELDS = ("groups", "polynomial", "support", "holes")


@dataclass(frozen=True, kw_only=True)
class States:
    """Those that a bound is about. ``spin_free``: the moments do not tell α from β."""

    target: Target
    sector: str
    nelec: tuple[int, int] | None
    spin_free: bool

    def numbers(self) -> Array:
        """What a checkpoint knows the target by."""
        target = self.target
        return np.array([target.root, -1 if target.irrep is None else target.irrep, *target.orbsym])


@dataclass(frozen=True, eq=False, kw_only=True)
class Selection:
    """Conditions that hold for ``states``.

    Attributes:
        orbitals: those of the conditions and of the program, as combinations of the user's.
        excluded: for the second state, the determinant that the conditions exclude.
        rounds: the solves that have led to it.
        rough: the next solve only serves to find more conditions.
        cut_short: a limit has left a rough solve too few steps.
    """

    states: States
    orbitals: Array
    conditions: tuple[Condition, ...] = ()
    excluded: Array | None = None
    rounds: int = 0
    rough: bool = True
    cut_short: bool = False

    def refined(self, rdms: RDMs, charges: Array) -> tuple[Selection, RDMs]:
        """The next selection, from a solve's RDMs, and those RDMs in its orbitals.

        It has the same conditions if none is violated enough to be worth another solve.
        """
        states, rounds = self.states, self.rounds + 1
        rotation = _aligned_natural_orbitals(rdms[0].sum(axis=0), self._labels(charges))
        as_solved = _slacks(self.conditions, Occupations(*rdms))
        turned = transform(rdms[0], rotation, 2), [transform(b, rotation, 4) for b in rdms[1]]
        occupations = Occupations(*turned, fixed=states.sector != "fock")
        separation = Separation(
            occupations=occupations, irreps=self.irreps, charges=charges, spin_free=states.spin_free
        )
        least = SETTINGS.rough_violation if self.rough else SETTINGS.violation
        irrep, excluded, known = states.target.irrep, self.excluded, self._keys
        found = _slacks([] if irrep is None else separation.for_irrep(irrep), occupations)

        def violated() -> bool:
            """By more than the solve has left of its own conditions."""
            left = {key: min(slack, 0.0) for key, (slack, _) in as_solved.items()}
            return any(slack < left.get(key, 0.0) - least for key, (slack, _) in found.items())

        # The determinant is that of the irrep's lowest state, so the irrep comes first.
        if states.target.root and excluded is None and (rounds > 2 or not violated()):
            about = states.sector, states.nelec, states.spin_free, self.irreps, irrep
            excluded = leading_determinant(occupations, *about)
            rounds = rounds if excluded is None else 1
        if excluded is not None:
            found |= _slacks(separation.orthogonal_to(excluded), occupations)
        if not violated():
            return replace(self, excluded=excluded, rounds=rounds, rough=False), rdms
        found |= _slacks(self.conditions, occupations)
        ranked = sorted(found.values(), key=lambda pair: pair[0])
        chosen = [condition for slack, condition in ranked if slack < SETTINGS.slack]
        added = [condition for condition in chosen if condition.key not in known]
        kept = [condition for condition in chosen if condition.key in known]
        kept += added[: max(SETTINGS.most_conditions - len(kept), SETTINGS.most_conditions // 4)]
        return replace(
            self,
            orbitals=self.orbitals @ rotation,
            conditions=tuple(sorted(kept, key=lambda condition: -condition.side)),
            excluded=excluded,
            rounds=rounds,
            rough=self.rough and rounds < SETTINGS.rough_rounds,
        ), turned

    @property
    def irreps(self) -> Array:
        """Those of the ``orbitals``."""
        orbsym = np.array(self.states.target.orbsym or (0,) * len(self.orbitals))
        return orbsym[np.abs(self.orbitals).argmax(axis=0)]

    @property
    def _keys(self) -> set[object]:
        return {condition.key for condition in self.conditions}

    def _labels(self, charges: Array) -> Array:
        """Equal for orbitals that may mix. After the rough rounds, no condition may change."""
        tables = [] if self.rough else [condition.groups for condition in self.conditions]
        tables += [] if self.excluded is None else [self.excluded]
        columns = [charges, self.irreps, *(table[spin::2] for table in tables for spin in (0, 1))]
        return np.unique(np.column_stack(columns), axis=0, return_inverse=True)[1].ravel()

    def mixture(self, rdms: RDMs) -> float:
        """An estimate from above of the weight of other irreps, or of the excluded state."""
        states, weights = self.states, [0.0]
        if states.target.irrep is not None:
            natural = in_natural_orbitals(*rdms, self.irreps, fixed=states.sector != "fock")
            weights.append(weight_of_other_irreps(natural, self.irreps, states.target.irrep))
        if self.excluded is not None:
            weights.append(weight_of(self.excluded, Occupations(*rdms), states.spin_free))
        elif states.target.root and not (states.sector == "n" and sum(states.nelec or ()) % 2):
            weights.append(1.0)  # nothing excludes the lowest state, and no other spin repeats it
        return max(weights)

    def completed(self, draft: Certificate, gram: Array) -> Certificate:
        """With the target, and the terms for the multipliers in which ``gram`` ends."""
        terms = inequalities(self.conditions, gram)
        found = Inequalities(orbitals=self.orbitals, terms=terms, excluded=self.excluded)
        return replace(draft, target=self.states.target, inequalities=found if terms else None)

    def datasets(self) -> dict[str, Any]:
        """For a checkpoint."""
        own = {name: np.array([getattr(one, name) for one in self.conditions]) for name in _FIELDS}
        own |= {name: getattr(self, name) for name in ("excluded", "rounds", "rough", "cut_short")}
        return {"frame": self.orbitals} | {f"selection_{name}": v for name, v in own.items()}

    @classmethod
    def from_datasets(cls, states: States, stored: Mapping[str, Any]) -> Selection:
        rows = zip(*(stored[f"selection_{name}"] for name in _FIELDS))
        return cls(
            states=states,
            orbitals=stored["frame"],
            conditions=tuple(
                Condition(groups=groups, polynomial=polynomial, support=support, holes=bool(holes))
                for groups, polynomial, support, holes in rows
            ),
            excluded=stored.get("selection_excluded"),
            rounds=int(stored["selection_rounds"]),
            rough=bool(stored["selection_rough"]),
            cut_short=bool(stored["selection_cut_short"]),
        )


def _slacks(
    conditions: Iterable[Condition], occupations: Occupations
) -> dict[object, tuple[float, Condition]]:
    return {condition.key: (condition.slack(occupations), condition) for condition in conditions}


def _aligned_natural_orbitals(density: Array, labels: Array) -> Array:
    """The smallest rotation that sets apart the full space, the empty one, and each other orbital.

    A distance from an occupation is least in natural orbitals, so those make the conditions tight.
    """
    rotation = np.zeros_like(density)
    for label in np.unique(labels):
        members = np.flatnonzero(labels == label)
        members = members[np.argsort(density.diagonal()[members], kind="stable")]
        values, vectors = np.linalg.eigh(density[np.ix_(members, members)])
        apart = (values[1:] > SETTINGS.nearly_empty) & (values[:-1] < 2 - SETTINGS.nearly_empty)
        for space in np.split(np.arange(len(members)), np.flatnonzero(apart) + 1):
            left, _, right = np.linalg.svd(vectors[np.ix_(space, space)])
            rotation[np.ix_(members, members[space])] = vectors[:, space] @ (left @ right).T
    return rotation
