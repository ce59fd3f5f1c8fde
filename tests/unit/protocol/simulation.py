"""Real machines and channels on a network that exists only as a queue, on virtual time."""

import heapq
import itertools
import random
from math import inf

from tests.unit.protocol.builders import WALL, config
from vrrp_speaker.protocol.channel import Channel
from vrrp_speaker.protocol.machine import Action, Machine, State


class Network:
    def __init__(self, priorities, seed, **settings):
        addresses = [bytes((192, 0, 2, n + 1)) for n in range(len(priorities))]
        self._configs = {
            me: config(me, [a for a in addresses if a != me], priority=priority, **settings)
            for me, priority in zip(addresses, priorities, strict=True)
        }
        self.addresses, self.random = addresses, random.Random(seed)
        self.machines, self.channels = {}, {}
        self.now = self.loss = self.duplication = 0
        self.max_delay = 0.002
        self.blocked = set()
        self.clock_error = dict.fromkeys(addresses, 0)
        self.arp_cache = None
        self.unserved = False
        """Whether the client has ever pointed at a node without the address."""
        self.captured = []
        self._queue, self._order = [], itertools.count()
        for address in addresses:
            self.boot(address)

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

    def boot(self, address):
        if address not in self.machines:
            self.machines[address] = Machine(self._configs[address])
            self.channels[address] = Channel(self._configs[address])
        self.machines[address].start(self.now)

    def crash(self, address):
        self.machines.pop(address, None)

    def heal(self):
        self.loss = self.duplication = 0
        self.max_delay = 0.002
        self.blocked.clear()
        self.clock_error = dict.fromkeys(self.addresses, 0)

    def send(self, source, destination, payload):
        copies = (self.random.random() >= self.loss) + (self.random.random() < self.duplication)
        for _ in range(0 if (source, destination) in self.blocked else copies):
            arrival = self.now + self.random.uniform(0.0001, self.max_delay)
            heapq.heappush(self._queue, (arrival, next(self._order), source, destination, payload))

    def run(self, duration):
        end = self.now + duration
        while True:
            arrival = self._queue[0][0] if self._queue else inf
            due = min((machine.due for machine in self.machines.values()), default=inf)
            if min(arrival, due) > end:
                self.now = end
                return
            self.now = min(arrival, due)
            if arrival <= due:
                self._deliver(*heapq.heappop(self._queue)[2:])
            for address, machine in self.machines.items():
                if machine.due <= self.now:
                    self._act(address, machine)
            self.unserved |= self.arp_cache is not None and self.arp_cache not in self.holders

    def is_settled_on(self, winner):
        others = {state for address, state in self.states.items() if address != winner}
        return self.holders == [winner] == [self.arp_cache] and State.ACTIVE not in others

    def _wall(self, address):
        return WALL + self.now + self.clock_error[address]

    def _deliver(self, source, destination, payload):
        if destination in self.machines:
            channel = self.channels[destination]
            if advert := channel.open(payload, source, self.now, self._wall(destination)):
                self.machines[destination].receive(advert, source, self.now)
            else:
                self.machines[destination].suspect(source, self.now)

    def _act(self, address, machine):
        for action in machine.tick(self.now):
            if action is Action.ANNOUNCE:
                self.arp_cache = address
            elif action in (Action.ADVERTISE, Action.RESIGN):
                priority = machine.config.priority if action is Action.ADVERTISE else 0
                sealed = self.channels[address].seal(priority, self.now, self._wall(address))
                for peer, payload in sealed:
                    self.captured.append((address, peer, payload))
                    self.send(address, peer, payload)
