"""From a resolved `spec.cloud` to what a provider needs."""

import re
from collections.abc import Callable

from vrrp_api.cloud import instance_id
from vrrp_api.keys import Keyring
from vrrp_api.router import Member, RouterSpec, priorities
from vrrp_speaker.protocol.config import CloudConfig


def cloud_config(
    spec: RouterSpec, member: Member, secrets: Callable[[str], Keyring]
) -> CloudConfig | None:
    if not (cloud := spec.cloud):
        return None
    assert spec.members
    credentials = {}
    if cloud.secret_name:
        (keyring := secrets(cloud.secret_name)).check_for(cloud)
        credentials = keyring.credentials
    settings = cloud.settings

    def known_as(each: Member) -> str | None:
        return instance_id(cloud.provider, each.provider_id) if each.provider_id else each.node

    # The order must be the same on every node, also between equal priorities.
    ranks = zip(priorities(spec.members), spec.members, strict=True)
    ranked = sorted(ranks, key=lambda pair: (pair[0], str(pair[1].address)), reverse=True)
    target = settings.get("url") or settings.get("program") or settings.get("region")
    return CloudConfig(
        provider=cloud.provider,
        target=target or _region(member.provider_id or ""),
        settings=settings,
        credentials=credentials,
        addresses=spec.ips,
        node=str(member.node),
        id=str(known_as(member)),
        members=[name for _, each in ranked if (name := known_as(each))],
    )


def _region(provider_id: str) -> str:
    """Of a zone such as us-east-1a or us-west-2-lax-1a. Without one, the SDK looks for itself."""
    found = re.match(r"aws:///([a-z]+(?:-[a-z]+)+-\d+)", provider_id)
    return found[1] if found else ""
