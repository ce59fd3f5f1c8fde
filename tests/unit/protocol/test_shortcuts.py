"""The short paths for routine adverts must do just what the long ones do."""

from hypothesis import given
from hypothesis import strategies as st

from tests.unit.protocol.builders import WALL, A, B, C, config
from tests.unit.protocol.test_channel import OTHER_KEY, edited, from_a, verdict
from tests.unit.protocol.test_machine import ADVERTISE, ANNOUNCE, DOWN, HOLD, advert, backup
from vrrp_speaker.election.machine import State
from vrrp_speaker.protocol.channel import Channel

_EVENTS = st.sampled_from([(A, 200), (A, 200), (A, 0), (C, 100), None, None, None, "stop", "start"])


@given(st.lists(st.tuples(st.floats(0, 0.4), _EVENTS), max_size=40), st.booleans())
def test_a_machine_acts_alike_on_either_path(script, preempt):
    short, long, now = backup(preempt=preempt), backup(preempt=preempt), 0
    for pause, event in script:
        now += pause
        if isinstance(event, tuple):
            heard = (advert(event[1]), event[0], now)
            long.receive(*heard)
            if not short.receive_again(*heard):
                short.receive(*heard)
        elif event:
            for machine in (short, long):
                getattr(machine, event)(now)
        assert ([ADVERTISE] if short.beat(now) else short.tick(now)) == long.tick(now)
        assert (short.state, short.hears, short.due) == (long.state, long.hears, long.due)


def test_a_repeated_advert_is_as_one_made_anew():
    channel = Channel(config(A))
    for beat, priority in enumerate((200, 200, 0, 0, 200, 200)):
        wall = WALL + beat
        assert channel.seal(priority, 0, wall) == Channel(config(A)).seal(priority, 0, wall)


def test_a_routine_advert_is_still_verified():
    channel = Channel(config(B))
    assert verdict(from_a(), channel) is None
    assert verdict(from_a(), channel) == "Replayed"
    assert verdict(from_a(wall=WALL + 1, keys={"1": OTHER_KEY}), channel) == "BadSignature"
    assert verdict(from_a(wall=WALL + 1), channel, sender=C) == "BadSignature"
    channel.configure(config(B, peers=[C]), 0)
    assert verdict(from_a(wall=WALL + 2), channel, now=10) == "NotAMember"


def test_amid_forgeries_a_genuine_advert_is_believed_once_and_other_faults_are_named():
    channel, genuine = Channel(config(B)), from_a()
    for payload, reason in ((genuine[:12], "Unsigned"), (genuine, None), (genuine, "Replayed")):
        assert verdict(edited(genuine, 2, 254), channel) == "BadSignature"
        assert verdict(payload, channel) == reason


def test_a_claim_ahead_is_only_against_a_silent_active_and_leaves_the_rest_to_the_tick():
    assert not backup().claim_ahead(DOWN + 0.01)
    machine = backup()
    machine.receive(advert(0), A, 0)
    assert not machine.claim_ahead(DOWN / 3)
    machine.receive(advert(200), A, 0)
    assert not machine.claim_ahead(DOWN - 0.01)
    assert machine.claim_ahead(DOWN + 0.01)
    assert (machine.state, machine.tick(DOWN + 0.02)) == (State.ACTIVE, [HOLD, ANNOUNCE])
