"""What a Backup knows of whether one router's addresses are free for it to take."""

from vrrp_speaker.protocol.advert import Advert


class Clearance:
    """Either an Active vouches for the addresses, or the LAN has to be asked for them.

    An advert speaks only for its own router, so each router of a group has a clearance.
    """

    def __init__(self) -> None:
        self.is_vouched = False
        """The last advert came from an Active that has all the addresses, on the right links."""
        self.is_doubted = False
        """It came from one that leaves some address out. It does not say which."""
        self._listening, self._cleared_in = 1, 0

    @property
    def listening(self) -> int:
        """While the LAN has to be asked, this tells one such time from another. Else it is 0."""
        return 0 if self.is_vouched else self._listening

    @property
    def is_given(self) -> bool:
        return self.is_vouched or self._cleared_in == self._listening

    def hear(self, advert: Advert, own_shortfall: int) -> None:
        """An Active that faces the subnets worse has asked on another link, and proves nothing."""
        if advert.shortfall > own_shortfall:
            self.is_doubted = False
        else:
            self._listening += self.is_vouched and advert.is_partial
            self.is_vouched, self.is_doubted = not advert.is_partial, advert.is_partial

    def note_probe(self, listening: int, *, is_clear: bool) -> None:
        self._cleared_in = listening if is_clear else 0

    def forget(self) -> None:
        """What has been heard or answered so far counts no more."""
        self._listening += 1
        self.is_vouched = self.is_doubted = False
