"""The stages of the splitting's cycle: a penalty and a number of steps for each.

No single penalty suits both sides. A small one drives the Gram matrix to an exact identity, and
a large one drives the moments into the cone. Each also damps modes that the other leaves almost
untouched, so sweeping through them converges much faster than any fixed value.
"""

from __future__ import annotations

from dataclasses import dataclass

#: The steps before each of the first rescalings of the generators.
_WARM_UP = (10, 20, 30)
#: The power of ten that multiplies the balanced penalty, and the stage's relative length.
_CYCLE = (
    (0, 1.0),
    (-1, 1.0),
    (-2, 0.5),
    (-3, 0.5),
    (-4, 0.4),
    (0, 1.0),
    (1, 1.0),
    (2, 1.0),
    (3, 0.5),
)
#: A stage below the first of these runs only where it can end a run.
LOWEST_USUAL, HIGHEST = -3, 3
#: The place of the smallest penalty in a cycle.
_BOTTOM = _CYCLE.index(min(_CYCLE))
#: Checkpoints count this many stages to a cycle, as those of version 1 did.
_STRIDE = 10
_FIRST_LENGTH, _GROWTH, _LONGEST = 30, 1.25, 1000


@dataclass(frozen=True)
class Stage:
    """Numbers below zero are the warm-up."""

    number: int = -len(_WARM_UP)

    @property
    def _place(self) -> int:
        return min(self.number % _STRIDE, len(_CYCLE) - 1) if self.number >= 0 else 0

    @property
    def power(self) -> int:
        return _CYCLE[self._place][0]

    @property
    def cycle_length(self) -> float:
        """The steps of the longest stages in this one's cycle."""
        return min(_FIRST_LENGTH * _GROWTH ** min(self.number // _STRIDE, 50), _LONGEST)

    @property
    def length(self) -> float:
        if self.number < 0:
            return _WARM_UP[self.number]
        return self.cycle_length * _CYCLE[self._place][1]

    @property
    def opens_cycle(self) -> bool:
        """Each stage of the warm-up counts as a cycle of its own."""
        return self._place == 0

    @property
    def descends(self) -> bool:
        return self._place <= _BOTTOM

    @property
    def in_first_descent(self) -> bool:
        return self.number <= _BOTTOM

    # An extreme penalty only polishes one side. It blurs the other, which is not carried forward.

    @property
    def keeps_moments(self) -> bool:
        return self.power >= -1

    @property
    def keeps_gram(self) -> bool:
        return self.power < HIGHEST

    def next(self) -> Stage:
        return self.next_cycle() if self.power == HIGHEST else Stage(self.number + 1)

    def next_cycle(self) -> Stage:
        return Stage((self.number // _STRIDE + 1) * _STRIDE)

    def down_to_bottom(self) -> list[Stage]:
        """This stage, and those that follow up to the smallest penalty."""
        return [self] if self._place == _BOTTOM else [self, *self.next().down_to_bottom()]

    def steps_of_cycle(self) -> float:
        return self.cycle_length * sum(share for _, share in _CYCLE)
