"""From the status store to the status of a Speaker object."""

from datetime import UTC, datetime

from vrrp_api.speaker import Disagreement, RouterState, SpeakerStatus
from vrrp_api.states import Reason, State
from vrrp_speaker.agent.assignments import Reading
from vrrp_speaker.agent.status import StatusStore


def is_worth_writing(status: StatusStore) -> bool:
    """While a new plan is on its way, the engine's answer to it is only moments off."""
    return status.in_force or status.running_revision.value is None


def speaker_status(status: StatusStore, reading: Reading, generation: int) -> SpeakerStatus:
    """`reading` is what the agent made of that generation of the Speaker's spec."""
    refusals = reading.refusals
    states = {router.name: _stopped(router.name) for router in status.plan.value.routers}
    states |= {name: _refused(name, cause) for name, cause in refusals.items()}
    for name, report in status.routers.value.items():
        states[name] = RouterState(
            name=name,
            state=report.state,
            reason=report.reason,
            message=report.message or refusals.get(name),
            revision=reading.revisions.get(name),
            since=datetime.fromtimestamp(report.since, UTC).isoformat(timespec="milliseconds"),
            interface=report.interface,
            source=report.source,
            hears=report.hears,
            disagreements=[Disagreement(**vars(each)) for each in report.disagreements],
            cloud=status.clouds.value.get(name),
            findings=status.findings.value.get(name, []),
            hook_failures=status.hook_failures.value.get(name),
            sync=status.syncs.value.get(name),
        )
    routers = [states[name] for name in sorted(states)]
    return SpeakerStatus(observed_generation=generation, routers=routers, reads_short_ports=True)


def _stopped(name: str) -> RouterState:
    return RouterState(name=name, state=State.STOPPED, reason=Reason.SPEAKER_STOPPED)


def _refused(name: str, cause: str) -> RouterState:
    return RouterState(name=name, state=State.FAULT, reason=Reason.CANNOT_READ_SPEC, message=cause)
