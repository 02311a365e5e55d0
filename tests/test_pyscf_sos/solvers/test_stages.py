"""The order of the splitting's stages, whose numbers checkpoints store."""

from hypothesis import given
from hypothesis import strategies as st

from pyscf_sos.solvers.splitting.stages import Stage


def test_a_cycle_descends_and_then_climbs():
    stage, powers = Stage(0), []
    while stage != Stage(0).next_cycle():
        powers.append(stage.power)
        stage = stage.next()
    assert powers == [0, -1, -2, -3, -4, 0, 1, 2, 3]


@given(st.integers(-3, 2000))
def test_every_stored_number_is_a_stage_that_leads_on(number):
    """Version 1 also wrote numbers that end in 9."""
    stage = Stage(number)
    assert -4 <= stage.power <= 3
    assert 1 <= stage.length <= 1000
    assert number < stage.next().number <= number + 2
    descent = stage.down_to_bottom()
    assert descent[0] == stage and descent[-1].power == -4
    assert len(descent) < 10
