"""How a router, or its group, stands for election on this node."""

from dataclasses import replace
from typing import Any, NamedTuple

from vrrp_speaker.election.config import UNABLE
from vrrp_speaker.messages import Advice
from vrrp_speaker.protocol.config import OWNER
from vrrp_speaker.settings import RouterConfig


def priority_now(config: RouterConfig, advice: Advice) -> int:
    """The planned one, less what its checks and its cloud take away."""
    if config.has_cloud and not advice.about(config.name).standing.is_able:
        return UNABLE
    least = OWNER if config.priority == OWNER else UNABLE + bool(config.has_cloud)
    return max(
        config.priority - advice.about(config.name).health.penalty * config.has_checks, least
    )


class Verdict(NamedTuple):
    priority: int
    may_preempt: bool
    culprit: str | None
    """The router whose fault or checks keep it out."""
    not_before: float
    """Until when silence may only mean that our network is down."""

    def applied_to(self, config: Any) -> Any:
        if (config.priority, config.is_held_back) == (self.priority, not self.may_preempt):
            return config
        return replace(config, priority=self.priority, is_held_back=not self.may_preempt)
