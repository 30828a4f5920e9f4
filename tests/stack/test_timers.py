from hypothesis import given
from hypothesis import strategies as st

from imscore.stack.timers import Timers
from tests.support.network import START, Network


@given(st.lists(st.tuples(st.integers(0, 20), st.booleans())))
def test_timers_fire_at_their_time_and_in_order_unless_cancelled(plan):
    network, fired = Network(), []
    timers = Timers(network)
    for index, (seconds, is_cancelled) in enumerate(plan):
        timer = timers.after(seconds, lambda n: fired.append((network.seconds() - START, n)), index)
        if is_cancelled:
            timer.cancel()
    network.advance(20)
    assert fired == sorted((seconds, n) for n, (seconds, gone) in enumerate(plan) if not gone)
    assert (len(timers), network.calls) == (0, [])


def test_an_action_may_set_and_cancel_timers(network):
    timers, fired = Timers(network), []
    timers.after(1, lambda: (doomed.cancel(), timers.after(1, fired.append, "later")))
    doomed = timers.after(1, fired.append, "doomed")
    network.advance(1.99)
    assert fired == []
    network.advance(0.01)
    assert fired == ["later"]
