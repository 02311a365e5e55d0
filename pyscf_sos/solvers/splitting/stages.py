"""The stages of the splitting's cycle: a penalty and a number of steps for each.

No single penalty suits both sides. A small one drives the Gram matrix to an exact identity, and
a large one drives the moments into the cone. Each also damps modes that the other leaves almost
untouched, so sweeping through them converges much faster than any fixed value.
"""

from __future__ import annotations

from dataclasses import dataclass

from pyscf_sos.solvers.splitting.settings import SETTINGS

#: Checkpoints count this many stages to a cycle, as those of version 1 did.
_STRIDE = 10


@dataclass(frozen=True)
class Stage:
    """Numbers below zero are the warm-up."""

    number: int = -len(SETTINGS.warm_up)

    @property
    def _place(self) -> int:
        return min(self.number % _STRIDE, len(SETTINGS.cycle) - 1) if self.number >= 0 else 0

    @property
    def power(self) -> int:
        return SETTINGS.cycle[self._place][0]

    @property
    def cycle_length(self) -> float:
        """The steps of the longest stages in this one's cycle."""
        growth = SETTINGS.growth ** min(self.number // _STRIDE, 50)
        return min(SETTINGS.first_length * growth, SETTINGS.longest)

    @property
    def length(self) -> float:
        if self.number < 0:
            return SETTINGS.warm_up[self.number]
        return self.cycle_length * SETTINGS.cycle[self._place][1]

    @property
    def opens_cycle(self) -> bool:
        """Each stage of the warm-up counts as a cycle of its own."""
        return self._place == 0

    @property
    def descends(self) -> bool:
        return self._place <= SETTINGS.bottom

    @property
    def in_first_descent(self) -> bool:
        return self.number <= SETTINGS.bottom

    # An extreme penalty only polishes one side. It blurs the other, which is not carried forward.

    @property
    def keeps_moments(self) -> bool:
        return self.power >= -1

    @property
    def keeps_gram(self) -> bool:
        return self.power < SETTINGS.highest_power

    def next(self) -> Stage:
        return self.next_cycle() if self.power == SETTINGS.highest_power else Stage(self.number + 1)

    def next_cycle(self) -> Stage:
        return Stage((self.number // _STRIDE + 1) * _STRIDE)

    def down_to_bottom(self) -> list[Stage]:
        """This stage, and those that follow up to the smallest penalty."""
        return [self] if self._place == SETTINGS.bottom else [self, *self.next().down_to_bottom()]

    def steps_of_cycle(self) -> float:
        return self.cycle_length * sum(share for _, share in SETTINGS.cycle)
