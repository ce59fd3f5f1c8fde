"""The one writer of the speaker's two nftables tables.

It writes only what differs. Another program, such as kube-proxy, can hold nftables' lock for
seconds, so a transaction is sent from a thread of its own while the next one gathers.
"""

from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Mapping
from contextlib import suppress
from functools import partial

from vrrp_speaker.kernel import filter_chains as chains
from vrrp_speaker.kernel import nftables as nft
from vrrp_speaker.kernel.counted_sets import PORT_SIZE, CountedSets, port_key
from vrrp_speaker.kernel.errands import Errand
from vrrp_speaker.kernel.filter_chains import Shape
from vrrp_speaker.kernel.filter_events import FilterEvents, News
from vrrp_speaker.kernel.filter_rules import NO_RULES, FilterRules, Installed
from vrrp_speaker.kernel.netlink import Request
from vrrp_speaker.protocol import ip

_PORTS_AT_A_TIME = 500


def _needs(rules: FilterRules) -> list[tuple[str, int]]:
    """The kinds of rule that a router needs, each with its family."""
    needs = [(chains.REFUSED, ip.family(address)) for address in rules.refused]
    needs += [(chains.SCREENED, ip.family(address)) for address in rules.screened]
    return needs + [("macvlan", 0)] * (rules.behind_virtual_mac is not None)


class FilterTables:
    def __init__(
        self,
        mark: int,
        has_discarded_links: Callable[[], bool] = lambda: False,
        *,
        is_paused: bool = False,
    ) -> None:
        """While it is paused the tables are another speaker's, which has the same rules."""
        self._is_paused = is_paused
        self._mark, self._has_discarded_links = mark, has_discarded_links
        self._name = f"kube-vrrp-{mark:x}"
        self._inet, self._arp = (nft.Table(family, self._name) for family in (nft.INET, nft.ARP))
        self._socket = nft.Socket()
        self._rules: dict[Hashable, FilterRules] = {}
        self._needs: Counter[tuple[str, int]] = Counter()
        self._refused = CountedSets[bytes](self._inet, chains.REFUSED, bytes)
        self._screened = CountedSets[bytes](self._inet, chains.SCREENED, bytes)
        self._ports = CountedSets(self._inet, chains.PORTS, port_key, PORT_SIZE)
        self._maps: dict[Hashable, Mapping[bytes, bytes]] = {}

        self._written_shape, self._written_map = Shape(), dict[bytes, bytes]()
        self._tables: set[nft.Table] = set()
        """The tables that the kernel may have."""
        self._is_known = True
        """The kernel has just what we last wrote, so it is enough to write the changes."""
        self._is_refused = False
        """Even new tables were refused, so there is no use in trying before the next `check`."""

        self.installed = Installed()
        self.events: FilterEvents | None = None
        """There are none without tables, since the kernel works harder while anyone listens."""

        self._changed: set[Hashable] = set()
        self._urgent: set[Hashable] = set()
        self._in_flight: dict[Hashable, FilterRules] = {}
        self._transaction: Errand | None = None
        self._starts_over, self._tables_before = False, self._tables

    @property
    def is_busy(self) -> bool:
        """Whether `commit` has more to do."""
        is_due = not (self._is_refused or self._is_paused) and self._has_changes
        return is_due or self._transaction is not None

    @property
    def owners(self) -> Iterable[Hashable]:
        return self._rules

    def has_rules(self, owner: Hashable) -> bool:
        return owner in self._rules

    def rules_of(self, owner: Hashable) -> FilterRules:
        return self._rules.get(owner, NO_RULES)

    def set_rules(self, owner: Hashable, rules: FilterRules, *, is_urgent: bool = False) -> None:
        """Raises `OSError`, and keeps the old rules, if a table that they need cannot be made."""
        if rules == (before := self.rules_of(owner)):
            return
        self._set(owner, rules)
        if is_urgent:
            self.hurry(owner)
        table = self._arp if rules.behind_virtual_mac else self._inet
        if rules != NO_RULES and table not in self._tables and not self._is_paused:
            trouble = self.installed.trouble
            try:
                self._write_and_wait()
            except OSError:
                self._set(owner, before)
                self._is_refused, self.installed.trouble = False, trouble
                raise

    def hurry(self, owner: Hashable) -> None:
        """Have the next transaction open all of its ports, as clients are about to use them."""
        if self._ports.is_waiting_for(self.rules_of(owner).ports):
            self._urgent.add(owner)

    def awaits(self, owner: Hashable) -> bool:
        """Whether its rules, or the ports that were hurried, have yet to reach the kernel."""
        is_due = owner in self._changed or owner in self._urgent or owner in self._in_flight
        return not self._is_paused and ((is_due and not self._is_refused) or not self.guards(owner))

    def guards(self, owner: Hashable) -> bool:
        """Whether the kernel has rules for all of its addresses, though perhaps older ones."""
        return self.installed.covers(owner, self.rules_of(owner))

    def commit(self) -> None:
        """Start the next transaction, if the last has ended. After a refusal the old rules stay."""
        if self._transaction and self._transaction.is_running:
            return
        self.wait()
        if self.is_busy:
            self._start_transaction()

    def take_over(self) -> None:
        """Have `commit` replace the other speaker's tables in one step, with all the ports."""
        self._tables = set(filter(self._socket.has, (self._inet, self._arp)))
        self._is_paused = self._is_known = False
        self._urgent.update(self._rules)

    def follow_events(self) -> None:
        """Have `commit` put back what another program has flushed or changed."""
        news = self.events.read() if self.events else News.NONE
        if news is News.CHANGED:
            self._note_loss()
        elif news is News.MISSED:
            self._look_for_tables()

    def check(self) -> None:
        """Call this once a second. It takes no lock."""
        self._look_for_tables()
        self.installed.count_a_second()
        self._is_refused = False

    def wait(self) -> None:
        """Return when no transaction is under way."""
        with suppress(OSError):
            self._finish_transaction()

    def remove(self) -> None:
        for table in (self._inet, self._arp):
            with suppress(OSError):
                self._socket.send([table.delete()])

    @property
    def _shape(self) -> Shape:
        refused, screened = (
            frozenset(family for family in (4, 6) if self._needs[kind, family])
            for kind in (chains.REFUSED, chains.SCREENED)
        )
        # A link must stay quiet until it is deleted, which is a moment after its router has ended.
        has_macvlans = bool(self._needs["macvlan", 0]) or self._has_discarded_links()
        return Shape(refused, screened, has_macvlans)

    @property
    def _has_changes(self) -> bool:
        if self._changed or self._urgent or not self._is_known:
            return True
        if not self._tables:
            return False
        has_backlog = self._inet in self._tables and self._ports.has_backlog
        return has_backlog or self._shape != self._written_shape

    def _look_for_tables(self) -> None:
        if not self._transaction and not all(map(self._socket.has, self._tables)):
            self._note_loss()

    def _note_loss(self) -> None:
        self._is_known = self._is_refused = False
        self.installed.note_lost()

    def _set(self, owner: Hashable, rules: FilterRules) -> None:
        before = self._rules.pop(owner, NO_RULES)
        self._maps.pop(owner, None)
        if rules != NO_RULES:
            self._rules[owner] = rules
        if rules.behind_virtual_mac:
            self._maps[owner] = rules.behind_virtual_mac
        self._needs.subtract(_needs(before))
        self._needs.update(_needs(rules))
        self._refused.change(before.refused, rules.refused)
        self._screened.change(before.screened, rules.screened)
        self._ports.change(before.ports, rules.ports)
        self._changed.add(owner)

    def _write_and_wait(self) -> None:
        """Raises `OSError`."""
        self.wait()
        self._is_refused = False
        while True:
            self._start_transaction()
            try:
                return self._finish_transaction()
            except OSError:
                if self._is_refused:
                    raise

    def _start_transaction(self) -> None:
        self._starts_over = not self._is_known
        before, requests = self._tables, []
        if self._starts_over:
            # A table is created first, so that its deletion works even if it has gone already.
            requests += [each for table in before for each in (table.create(), table.delete())]
            self._written_shape, self._written_map = Shape(), {}
        requests += self._inet_changes() + self._arp_changes()
        self._tables = {self._inet} if self._written_shape != Shape() else set()
        self._tables |= {self._arp} if self._written_map else set()
        self._tables_before, self._is_known = before, True
        owners = self._changed | self._urgent | (self._rules.keys() if self._starts_over else set())
        self._in_flight = {owner: self.rules_of(owner) for owner in owners}
        self._changed, self._urgent = set(), set()
        if self._tables and not self.events:
            self.events = FilterEvents(self._name, self._socket.netlink.port)
        self._transaction = Errand(partial(self._socket.send, requests))

    def _finish_transaction(self) -> None:
        """Raises `OSError`."""
        transaction, self._transaction = self._transaction, None
        if not transaction:
            return
        rules, self._in_flight = self._in_flight, {}
        try:
            transaction.finish()
        except OSError as refusal:
            # Someone may have flushed or edited the tables, so the next try makes them anew.
            self._tables, self._is_known = self._tables_before, False
            self._is_refused = self._starts_over
            self._urgent.update(rules)
            if self._is_refused:
                self.installed.trouble = str(refusal.strerror)
            raise
        finally:
            if self.events and not self._tables:
                self.events.close()
                self.events = None
        if self._is_known:
            self.installed.note_written(rules)

    def _inet_changes(self) -> list[Request]:
        table, before, shape = self._inet, self._written_shape, self._shape
        self._written_shape, requests = shape, []
        if shape == Shape():
            return [table.create(), table.delete()] if before != shape else []
        if before == Shape():
            requests.append(table.create())
            for sets in (self._refused, self._screened, self._ports):
                requests += sets.start_over()
        if shape != before:
            for chain in chains.inet_chains(before, self._mark):
                requests += table.delete_chain(chain.name)
            for chain in chains.inet_chains(shape, self._mark):
                requests += table.chain(*chain)
        requests += self._refused.next_changes() + self._screened.next_changes()
        urgent = (port for owner in self._urgent for port in self.rules_of(owner).ports)
        return requests + self._ports.next_changes(_PORTS_AT_A_TIME, urgent)

    def _arp_changes(self) -> list[Request]:
        table, before, requests = self._arp, self._written_map, []
        wanted = {vip: own for each in self._maps.values() for vip, own in each.items()}
        self._written_map = wanted
        if not wanted:
            return [table.create(), table.delete()] if before else []
        if not before:
            requests += [table.create(), table.new_set(chains.OWN_BY_VIP, 4, 4)]
            requests += [
                table.new_set(chains.QUIET, 4),
                *table.chain(*chains.arp_chain(self._mark)),
            ]
        requests += table.remove(chains.QUIET, dict.fromkeys(before.keys() - wanted.keys()))
        requests += table.add(chains.QUIET, dict.fromkeys(wanted.keys() - before.keys()))
        gone = dict.fromkeys(vip for vip, _ in before.items() - wanted.items())
        requests += table.remove(chains.OWN_BY_VIP, gone)
        return requests + table.add(chains.OWN_BY_VIP, dict(wanted.items() - before.items()))
