"""From a resolved `spec.cloud` to what a provider needs."""

import re
from collections.abc import Callable

from vrrp_api.cloud import Cloud, instance_id
from vrrp_api.keys import Keyring
from vrrp_api.router import Member, RouterSpec, priorities
from vrrp_speaker.agent.plan import CloudConfig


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

    def known_as(each: Member) -> str | None:
        return instance_id(cloud.provider, each.provider_id) if each.provider_id else each.node

    # The order must be the same on every node, also between equal priorities.
    ranks = zip(priorities(spec.members), spec.members, strict=True)
    ranked = sorted(ranks, key=lambda pair: (pair[0], str(pair[1].address)), reverse=True)
    return CloudConfig(
        provider=cloud.provider,
        target=_target(cloud, member),
        mode=cloud.mode,
        route_tables=cloud.aws.route_tables if cloud.aws else None,
        credentials=credentials,
        addresses=spec.ips,
        node=str(member.node),
        id=str(known_as(member)),
        members=[name for _, each in ranked if (name := known_as(each))],
    )


def _target(cloud: Cloud, member: Member) -> str:
    if cloud.webhook:
        return cloud.webhook.url
    if cloud.exec:
        return cloud.exec.program
    return (cloud.aws and cloud.aws.region) or _region(member.provider_id or "")


def _region(provider_id: str) -> str:
    """The region of a zone such as us-east-1a or us-west-2-lax-1a. Without one the SDK chooses."""
    found = re.match(r"aws:///([a-z]+(?:-[a-z]+)+-\d+)", provider_id)
    return found[1] if found else ""
