"""A node's agent: it turns its Speaker object into a config with the real code, and answers."""

import json
from functools import lru_cache
from math import inf

from vrrp_api.problems import parse
from vrrp_api.router import RouterSpec
from vrrp_api.speaker import RouterState, SpeakerSpec, SpeakerStatus
from vrrp_speaker.agent.configs import config_during
from vrrp_speaker.election.machine import State
from vrrp_speaker.protocol import ip

HOLD_OFF = 1.0


@lru_cache
def _parsed(spec):
    return parse(RouterSpec, json.loads(spec), "spec")


def _version(speaker):
    return speaker and (speaker["metadata"]["uid"], speaker["metadata"]["generation"])


class Agent:
    def __init__(self, net, control, name, address):
        self._net, self._control, self.name, self.address = net, control, name, address
        self.is_up = self.reaches_api = True
        self._started = net.now
        self._assignment = self._version = self._said = None
        self._is_about_to = set()

    @property
    def machine(self):
        return self._net.machines.get(self.address)

    @property
    def stands_by(self):
        """As the pod's readiness has it."""
        machine = self.machine
        return self.is_up and machine and not machine.config.join_patience and machine.hears

    def start(self):
        """From the stored plan only if the API server does not answer."""
        if self.is_up:
            return
        self.kill()
        self.is_up, self._started, self._said = True, self._net.now, None
        if self.reaches_api:
            self._read()
        else:
            self._run()

    def stop(self):
        self.is_up = False
        self._net.stop(self.address)

    def kill(self):
        self.is_up = False
        self._net.unserved |= self._net.arp_cache == self.address
        self._net.crash(self.address)

    def look(self):
        self._soon(self._read)

    def tell(self):
        if self._version and self._word() != self._said:
            self._soon(self._write)

    def _soon(self, action):
        def act():
            self._is_about_to.remove(action)
            if self.reaches_api and self.address not in self._net.stalled:
                action()

        if action not in self._is_about_to:
            self._is_about_to.add(action)
            self._net.later(self._control.delay(), act)

    def _read(self):
        if not self.is_up:
            return
        speaker = self._control.speaker(self.name)
        assignments = SpeakerSpec.model_validate(speaker["spec"] if speaker else {}).routers
        assignment = next(iter(assignments), None)
        if assignment != self._assignment:
            # The Secret is read as it is now, which may be newer than the assignment knows.
            keys, spec = self._control.keys, assignment and _parsed(json.dumps(assignment.spec))
            config = spec and config_during(
                assignment.rollout, self.name, "r", spec, lambda _: keys
            )
            self._net.configs[self.address] = config
        self._assignment, self._version = assignment, _version(speaker)
        self._run()
        self.tell()

    def _run(self):
        if self._net.configs.get(self.address):
            if self._has_ended():
                self._net.crash(self.address)
            self._net.boot(self.address, self._started + HOLD_OFF)
        else:
            self._net.stop(self.address)

    def _has_ended(self):
        machine = self.machine
        return not machine or (machine.state is State.STOPPED and machine.due == inf)

    def _word(self):
        machine = None if self._has_ended() else self.machine
        return self._version, machine and (machine.state, machine.reason, machine.hears)

    def _write(self):
        if not self.is_up and not self.machine:
            return
        version, said = self._said = self._word()
        if not version or version[0] != (_version(self._control.speaker(self.name)) or [None])[0]:
            return
        states = []
        if said:
            states.append(
                RouterState(
                    name="r",
                    revision=self._assignment and self._assignment.rollout.revision,
                    state=said[0].value,
                    reason=said[1],
                    source=ip.text(self.address),
                    hears=said[2] and ip.text(said[2]),
                )
            )
        elif self._net.configs.get(self.address):
            states.append(RouterState(name="r", state="Stopped", reason="SpeakerStopped"))
        status = SpeakerStatus(observed_generation=version[1], routers=states)
        self._control.write_status(self.name, status)
