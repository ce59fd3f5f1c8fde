"""Whether a new speaker could take over, so that an upgrade may go on to the next node."""

from vrrp_speaker.agent.source import Source
from vrrp_speaker.agent.supervisor import Supervisor
from vrrp_speaker.messages import RouterReport


class Readiness:
    """Once true it stays so while the engine runs: a DaemonSet replaces all unready pods at once.

    So too, a fault of the node or a failed check does not count. No other pod would do better.
    """

    def __init__(self, supervisor: Supervisor, source: Source) -> None:
        self._supervisor, self._source = supervisor, source
        self._was_ready = False

    def __call__(self) -> bool:
        supervisor = self._supervisor
        self._was_ready = self._was_ready or (
            supervisor.in_force
            and self._source.is_understood
            and not any(router.join_patience for router in supervisor.plan.routers)
            and all(map(_has_found_its_place, supervisor.routers.values()))
            and all(cloud.holds is not None or cloud.reason for cloud in supervisor.clouds.values())
            and all(supervisor.is_synced(name) for name in supervisor.syncs)
        )
        return self._was_ready and supervisor.running_revision is not None


def _has_found_its_place(router: RouterReport) -> bool:
    is_listening = router.state == "Backup" and not router.hears
    return not is_listening and router.reason != "ChecksPending"
