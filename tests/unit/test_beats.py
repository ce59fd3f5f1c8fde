from collections import Counter
from itertools import pairwise
from types import SimpleNamespace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.unit.protocol.test_machine import ADVERTISE, active, run, times
from vrrp_speaker.engine.timers import spread_beats


def runners(count):
    return [SimpleNamespace(machine=active(), group=None) for _ in range(count)]


def crowds(runners):
    """How many advertise together, by the millisecond of one interval."""
    for runner in runners:
        run(runner.machine, 10.999)
    beats = (now for runner in runners for now in times(run(runner.machine, 11.099), ADVERTISE))
    return {round((now - 11) * 1000): count for now, count in Counter(beats).items()}


@pytest.mark.parametrize(
    ("count", "expected"),
    [(0, {}), (64, {0: 64}), (65, {0: 33, 50: 32}), (255, {0: 64, 25: 64, 50: 64, 75: 63})],
)
def test_many_routers_beat_in_even_crowds(count, expected):
    spread_beats(many := runners(count))
    assert crowds(many) == expected


def test_routers_that_join_a_group_beat_together_again():
    spread_beats(many := runners(100))
    for runner in many:
        runner.group = object()
    spread_beats(many)
    assert crowds(many) == {0: 100}


@given(st.lists(st.tuples(st.floats(0, 0.3), st.floats(0, 1, exclude_max=True)), max_size=20))
def test_a_new_phase_never_makes_an_advert_late(changes):
    machine, now = active(), 10.5
    done = run(machine, now)
    for pause, phase in changes:
        machine.phase, now = phase, now + pause
        done += run(machine, now)
    done += run(machine, now + 0.2)
    assert max(b - a for a, b in pairwise(times(done, ADVERTISE))) < 0.1002
