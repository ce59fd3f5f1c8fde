"""Names what is wrong."""

import typer

from vrrp_cli.options import AnyRouter, Context, Kubeconfig, Namespace, Output, StateDir
from vrrp_cli.viewing.output import print_as, printable
from vrrp_cli.viewing.sources import source_of_views, surveyed


def doctor(
    name: AnyRouter = None,
    output: Output = None,
    state_dir: StateDir = None,
    namespace: Namespace = None,
    kubeconfig: Kubeconfig = None,
    context: Context = None,
) -> None:
    """Name what is wrong, with its cause and its cure. Exit with 1 if anything is."""
    from vrrp_cli.viewing import display, views
    from vrrp_cli.viewing.doctor import examine, of_pod, remarks

    if not state_dir:
        from vrrp_cli.viewing import cluster_doctor

        with surveyed(namespace, kubeconfig, context) as survey:
            findings = cluster_doctor.examine(survey, name)
    elif cause := views.last_words(state_dir):
        findings = [of_pod(None, "SpeakerFailing", cause)]
    else:
        with source_of_views(name, state_dir, namespace, kubeconfig, context) as look:
            routers = look()
        findings = [each for view in routers for each in examine(view)]
        for remark in remarks(routers):
            typer.echo(printable(remark), err=True)
    print_as(
        {"findings": [each._asdict() for each in findings]}, display.diagnosis(findings), output
    )
    raise typer.Exit(bool(findings))
