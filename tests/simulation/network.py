"""Real machines and channels on a network that exists only as a queue."""

import heapq
import itertools
import random
from collections import defaultdict
from math import inf

from tests.unit.protocol.builders import WALL, config
from vrrp_speaker.election.machine import Action, Machine, State
from vrrp_speaker.protocol.channel import Channel
from vrrp_speaker.protocol.drops import Drop


def address_of(number):
    return bytes((192, 0, 2, number + 1))


class Network:
    """Drives each member as the engine's runner does."""

    def __init__(self, size, seed):
        self.addresses, self.random = [address_of(n) for n in range(size)], random.Random(seed)
        self.configs, self.machines, self.channels = {}, {}, {}
        self.now = self.loss = self.duplication = 0
        self.max_delay = 0.002
        self.blocked = set()
        self.clock_error = dict.fromkeys(self.addresses, 0)
        self.stalled = {}
        """The packets that wait for each."""
        self.arp_cache = None
        self.unserved = False
        """Whether the client has ever pointed at a node without the address."""
        self.longest_split, self._split_since = 0, None
        """Of two Actives."""
        self.captured = []
        self.believed = defaultdict(list)
        """By the channel that believed them."""
        self.on_change = lambda address: None
        self._queue, self._order = [], itertools.count()
        self._dues = {}

    @classmethod
    def of(cls, priorities, seed, **settings):
        net = cls(len(priorities), seed)
        for me, priority in zip(net.addresses, priorities, strict=True):
            peers = [address for address in net.addresses if address != me]
            net.configs[me] = config(me, peers, priority=priority, **settings)
            net.boot(me)
        return net

    @property
    def holders(self):
        return [address for address, machine in self.machines.items() if machine.holding]

    @property
    def states(self):
        return {address: machine.state for address, machine in self.machines.items()}

    @property
    def is_impaired(self):
        split = len(self.holders) > 1
        return bool(split or self.blocked or self.loss or any(self.clock_error.values()))

    def is_settled_on(self, winner):
        others = {state for address, state in self.states.items() if address != winner}
        return self.holders == [winner] == [self.arp_cache] and State.ACTIVE not in others

    def boot(self, address, not_before=-inf):
        """Or take up a new config."""
        wanted = self.configs[address]
        if address not in self.machines:
            self.machines[address], self.channels[address] = Machine(wanted), Channel(wanted)
        elif wanted != self.machines[address].config:
            self.channels[address].configure(wanted, self.now)
            self.machines[address].configure(wanted, self.now)
        self.machines[address].start(self.now, not_before)
        self._watch(address)

    def stop(self, address):
        if address in self.machines:
            self.machines[address].stop(self.now)
            self._watch(address)

    def crash(self, address):
        for each in (self.machines, self._dues, self.stalled):
            each.pop(address, None)

    def stall(self, address):
        if address in self.machines:
            self.stalled.setdefault(address, [])
            self._dues.pop(address, None)

    def wake(self, address):
        if address in self.stalled:
            for source, payload in self.stalled.pop(address):
                self.deliver(source, address, payload)
            self._watch(address)

    def heal(self):
        self.loss = self.duplication = 0
        self.max_delay = 0.002
        self.blocked.clear()
        self.clock_error = dict.fromkeys(self.addresses, 0)
        for address in list(self.stalled):
            self.wake(address)

    def later(self, delay, action, *arguments):
        heapq.heappush(self._queue, (self.now + delay, next(self._order), action, arguments))

    def send(self, source, destination, payload):
        dice = self.random.random
        copies = (dice() >= self.loss) + (dice() < self.duplication)
        for _ in range(0 if (source, destination) in self.blocked else copies):
            self.later(
                0.0001 + dice() * (self.max_delay - 0.0001),
                self.deliver,
                source,
                destination,
                payload,
            )

    def run(self, duration):
        end, queue, dues = self.now + duration, self._queue, self._dues
        while True:
            arrival, due = queue[0][0] if queue else inf, min(dues.values(), default=inf)
            if arrival > end and due > end:
                self.now = end
                return
            if arrival <= due:
                self.now, _, action, arguments = heapq.heappop(queue)
                action(*arguments)
            else:
                self.now = max(self.now, due)
                self._act(min(dues, key=dues.get))

    def wall(self, address):
        return WALL + self.now + self.clock_error[address]

    def deliver(self, source, destination, payload):
        """Return the advert, if it was believed."""
        if destination in self.stalled:
            self.stalled[destination].append((source, payload))
        if destination not in self._dues:
            return None
        channel, machine = self.channels[destination], self.machines[destination]
        if advert := channel.open(payload, source, self.now, self.wall(destination)):
            self.believed[channel].append((source, payload))
            if machine.receive_again(advert, source, self.now):
                return advert
            machine.receive(advert, source, self.now)
        elif channel.is_member(source):
            machine.suspect(source, self.now)
            if channel.last_drop is Drop.UNKNOWN_KEY:
                machine.doubt_own_keys(self.now)
        self._watch(destination)
        return advert

    def _watch(self, address):
        if address not in self.stalled:
            self._dues[address] = self.machines[address].due
            self.on_change(address)
        if self._split_since is not None:
            self.longest_split = max(self.longest_split, self.now - self._split_since)
        is_split = list(self.states.values()).count(State.ACTIVE) > 1
        self._split_since = (self._split_since or self.now) if is_split else None

    def _act(self, address):
        machine = self.machines[address]
        if due := machine.beat(self.now):
            self._dues[address] = due
            self._advertise(address, machine.config.priority)
        elif machine.due > self.now:
            self._dues[address] = machine.due
        else:
            for action in machine.tick(self.now):
                if action is Action.ANNOUNCE:
                    self.arp_cache = address
                elif action is Action.RELEASE:
                    self.unserved |= self.arp_cache == address
                elif action is not Action.HOLD:
                    self._advertise(address, machine.config.priority * (action is Action.ADVERTISE))
            self._watch(address)

    def _advertise(self, address, priority):
        for peer, payload in self.channels[address].seal(priority, self.now, self.wall(address)):
            self.captured.append((address, peer, payload))
            self.send(address, peer, payload)
