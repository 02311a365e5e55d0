"""The driver, its budget and its rule for rounds, with a method that only lets time pass."""

import math
import signal

import pytest
from hypothesis import given
from hypothesis import strategies as st

from pyscf_sos.control.budget import Budget, Step, next_round
from pyscf_sos.control.driver import Driver, Method
from pyscf_sos.control.stop import stoppable


class Counting(Method):
    def __init__(self, clock, seconds=1.0, most=10_000, step=Step("count", 0.1)):  # noqa: B008
        self.clock, self.seconds, self.most, self.step = clock, seconds, most, step
        self.done = self.concluded = 0

    def steps(self):
        while self.done < self.most:
            yield self.step
            self.clock.advance(self.seconds)
            self.done += 1

    def conclude(self):
        self.concluded += 1

    def progress(self):
        return self.done

    def datasets(self):
        return {"done": self.done}


class Memory(list):
    write = list.append

    def read(self):
        return dict(self[-1]) if self else None


@pytest.mark.parametrize(
    ("limits", "done", "limit"),
    [((7, None), 7, "max_cycle"), ((None, 4.5), 5, "max_time"), ((9, 1e-9), 1, "max_time")],
)
def test_a_limit_ends_a_method(fake_clock, limits, done, limit):
    budget, method = Budget.of(*limits), Counting(fake_clock)
    fake_clock.advance(0.1)
    Driver(budget).run(method)
    assert (method.done, budget.iteration, method.concluded) == (done, done, 1)
    assert budget.limit == limit


def test_a_method_that_ends_by_itself_is_not_concluded(fake_clock):
    budget, method, lines = Budget.of(100, None), Counting(fake_clock, most=70), []
    Driver(budget, lines.append).run(method)
    assert (budget.iteration, method.concluded, budget.limit, lines) == (70, 0, None, [30, 60])


def test_seconds_become_steps_at_the_measured_pace_of_each_kind(fake_clock):
    budget, quick, slow = Budget.of(None, 1000.0), Step("quick", 1.0), Step("slow", 1.0)
    Driver(budget.share(steps=100)).run(Counting(fake_clock, 0.5, step=quick))
    Driver(budget.share(steps=50)).run(Counting(fake_clock, 3.0, step=slow))
    assert budget.seconds == 200
    assert budget.steps_left() == pytest.approx(800 / 3)
    assert budget.steps_left(quick) == pytest.approx(1600)
    assert budget.steps_left(Step("quick", 2.0)) == pytest.approx(800)
    assert 1600 - 1.5 * 600 < budget.steps_left(quick, {slow: 100}) <= 1600 - 600


def test_shares_count_against_the_whole(fake_clock):
    whole = Budget.of(100, 1000.0)
    Driver(first := whole.share(0.25)).run(Counting(fake_clock))
    assert (first.limit, whole.limit, whole.iteration) == ("max_cycle", None, 25)
    Driver(second := whole.share(1 / 3)).run(Counting(fake_clock, 65.0))
    assert (second.limit, whole.limit, whole.iteration) == ("max_time", None, 30)
    assert (whole.seconds, whole.spent) == (350, 0.35)


def test_checkpoints_come_by_the_clock_and_at_the_end(fake_clock):
    store = Memory()
    Driver(Budget.of(12, None), store=store).run(Counting(fake_clock, 0.5))
    assert [state["done"] for state in store] == [1, 5, 9, 12]
    driver = Driver(Budget.of(3, None), store=store)
    assert driver.restore() == {"done": 12}
    driver.run(Counting(fake_clock))
    assert store[-1] == {"iteration": 15, "done": 3}


@pytest.mark.usefixtures("ctrl_c")
def test_ctrl_c_ends_every_share(fake_clock):
    with stoppable():
        whole, method = Budget(), Counting(fake_clock)
        Driver(whole.share(0.5), lambda _: signal.raise_signal(signal.SIGINT)).run(method)
    assert (method.done, method.concluded, whole.limit) == (30, 1, "interrupted")


def round_ends(shortest, limit):
    ends = [0]
    while ends[-1] < min(limit, 1e6):
        ends.append(ends[-1] + next_round(shortest, ends[-1], limit - ends[-1]))
    return ends[1:]


@given(st.integers(1, 1000), st.integers(1, 100_000))
def test_rounds_are_the_same_for_any_limit_but_for_the_last(shortest, limit):
    *earlier, last = round_ends(shortest, limit)
    assert last == limit
    assert earlier == round_ends(shortest, math.inf)[: len(earlier)]
    assert earlier == [shortest << k for k in range(len(earlier))]
    assert last < 4 * max([shortest, *earlier])
