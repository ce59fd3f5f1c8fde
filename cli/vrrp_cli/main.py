"""The commands. Each imports what it needs when it runs, to start fast and to stay small."""

import logging
import sys
from enum import StrEnum
from pathlib import Path
from typing import Annotated, NoReturn

import typer
from typer import Argument, Option

from vrrp_cli import control_plane

app = typer.Typer(
    help="Highly available virtual IPs for Kubernetes, elected with authenticated VRRP.",
    no_args_is_help=True,
    # They show local variables, and a key may be among them.
    pretty_exceptions_enable=False,
)
app.add_typer(control_plane.app, name="control-plane", no_args_is_help=True)

_OWN_NAMESPACE = Path("/var/run/secrets/kubernetes.io/serviceaccount/namespace")

Namespace = Annotated[
    str | None,
    Option(help="Where kube-vrrp is installed.", show_default="the pod's own, or kube-vrrp"),
]
SpeakerTemplate = Annotated[
    str, Option(help="The ConfigMap that describes the speakers' DaemonSet.")
]
Kubeconfig = Annotated[str | None, Option(help="As for kubectl.")]
Context = Annotated[str | None, Option(help="As for kubectl.")]
KeysDir = Annotated[
    Path | None,
    Option(help="Has a folder for each Secret that is not in the file, with a file for each key."),
]


class Target(StrEnum):
    SPEAKER = "speaker"
    CLUSTER = "cluster"


@app.command()
def demo() -> None:
    """Show a handover, a crash and a forged advert, on real speakers in network namespaces."""
    from vrrp_cli.demo import show

    try:
        show.run()
    except show.DemoFailed as error:
        _fail(error)


@app.command()
def speaker(
    node: Annotated[str, Option(help="This node's name, as the routers' members give it.")],
    file: Annotated[
        Path | None, Option(help="Run the routers in this file, without Kubernetes.")
    ] = None,
    keys_dir: KeysDir = None,
    state_dir: Annotated[
        Path | None,
        Option(help="Keeps the last good plan, with its keys.", show_default="/run/kube-vrrp/NODE"),
    ] = None,
    namespace: Namespace = None,
    address_lifetime: Annotated[
        int,
        Option(min=0, max=3600, help="Seconds until a dead speaker's VIPs expire; 0 for never."),
    ] = 3,
    hold_off: Annotated[
        float,
        Option(min=0, max=600, help="Seconds to listen, after start or link-up, before a claim."),
    ] = 2,
    health_port: Annotated[
        int | None, Option(min=1, max=65535, help="Serve /healthz and /readyz on loopback.")
    ] = None,
    program_dir: Annotated[
        Path | None, Option(help="Has the only programs that a router may run.")
    ] = None,
    metrics_port: Annotated[
        int | None, Option(min=1, max=65535, help="Serve Prometheus metrics.")
    ] = None,
    metrics_address: Annotated[str, Option(help="Where to serve them.")] = "127.0.0.1",
) -> None:
    """Run this node's routers. A file is read again when it changes, and on SIGHUP."""
    from vrrp_speaker.lean import skip_pyroute2_front_page

    skip_pyroute2_front_page()
    import asyncio

    from vrrp_api.fields import check_name
    from vrrp_api.problems import Refused
    from vrrp_speaker.agent import main
    from vrrp_speaker.agent.supervisor import EngineFailed

    try:
        check_name(node)
    except ValueError as error:
        _fail(f"--node: {error}")
    if address_lifetime == 1:
        _fail("--address-lifetime: must be 0 or at least 2, because renewals come once a second")
    if keys_dir and not file:
        _fail("--keys-dir: needs --file")
    _log_to_stderr()
    # Their warnings may quote a request.
    for sdk in ("botocore", "urllib3"):
        logging.getLogger(sdk).setLevel(logging.CRITICAL)
    options = main.Options(
        node=node,
        file=file,
        keys_dir=keys_dir,
        namespace=_namespace(namespace),
        state_dir=state_dir or Path("/run/kube-vrrp", node),
        address_lifetime=address_lifetime,
        hold_off=hold_off,
        health_port=health_port,
        program_dir=program_dir,
        metrics=(metrics_address, metrics_port) if metrics_port else None,
    )
    try:
        asyncio.run(main.run(options))
    except Refused as refused:
        _fail(*refused.problems)
    except EngineFailed:
        _fail("the engine could not start")


@app.command()
def operator(
    namespace: Namespace = None,
    speaker_template: SpeakerTemplate = "kube-vrrp-speaker",
    lease_seconds: Annotated[
        int, Option(min=1, help="How soon another replica replaces a dead leader.")
    ] = 2,
    health_port: Annotated[int | None, Option(min=1, max=65535, help="Serve /healthz.")] = None,
    health_address: Annotated[str, Option(help="Where to serve it.")] = "127.0.0.1",
    default_load_balancer: Annotated[
        bool, Option(help="Also serve LoadBalancer Services that name no class.")
    ] = False,
    replace_after: Annotated[
        int, Option(min=5, help="Seconds for which a member must be dead to be replaced.")
    ] = 300,
) -> None:
    """Run the operator."""
    from vrrp_api.client import ApiError
    from vrrp_operator import main

    _log_to_stderr()
    for chatty in ("kopf.objects", "kopf.activities", "aiohttp.access"):
        logging.getLogger(chatty).setLevel(logging.WARNING)
    host = f"[{health_address}]" if ":" in health_address else health_address
    health_url = f"http://{host}:{health_port}/healthz" if health_port else None
    try:
        main.run(
            _namespace(namespace),
            speaker_template,
            lease_seconds,
            health_url,
            default_load_balancer,
            replace_after,
        )
    except ApiError as error:
        _fail(error)


@app.command()
def rotate_key(
    name: Annotated[str, Argument(help="The VirtualRouter.")],
    timeout: Annotated[float, Option(min=0, help="Seconds to wait for it; 0 only asks.")] = 120,
    kubeconfig: Kubeconfig = None,
    context: Context = None,
) -> None:
    """Replace a router's generated key, without moving its addresses."""
    from vrrp_api.client import Api, ApiError
    from vrrp_cli.rotate import CannotRotate, rotate

    try:
        print(f"{name}: {rotate(Api(kubeconfig=kubeconfig, context=context), name, timeout)}")
    except (ApiError, CannotRotate) as error:
        _fail(error)


@app.command()
def remove_speakers(
    namespace: Namespace = None,
    speaker_template: SpeakerTemplate = "kube-vrrp-speaker",
    kubeconfig: Kubeconfig = None,
    context: Context = None,
) -> None:
    """Take every VIP, speaker and label off the nodes. `helm uninstall` runs this."""
    from vrrp_api.client import Api, ApiError
    from vrrp_operator import removal

    try:
        api = Api(kubeconfig=kubeconfig, context=context)
        removal.run(api, _namespace(namespace), speaker_template)
    except ApiError as error:
        _fail(error)


@app.command()
def validate(
    file: Annotated[Path, Argument(help="VirtualRouters and Secrets, as YAML or JSON.")],
    target: Annotated[
        Target | None,
        Option(
            "--for",
            help="A speaker's file must give members, VRID and keys; a cluster's need not.",
            show_default="by the look of the file",
        ),
    ] = None,
    keys_dir: KeysDir = None,
) -> None:
    """Check a file. Name the document, field and cause of each problem."""
    from vrrp_api import manifest
    from vrrp_api.problems import Refused

    for_speaker = target is Target.SPEAKER if target else None
    try:
        found = manifest.read(file, for_speaker=for_speaker, keys_dir=keys_dir)
    except Refused as refused:
        _fail(*(f"{file}: {problem}" for problem in refused.problems))
    count, use = len(found.routers), "a speaker" if found.for_speaker else "a cluster"
    print(f"{count} VirtualRouter{'s' * (count != 1)}, valid for {use}")


def _namespace(given: str | None) -> str:
    return given or (_OWN_NAMESPACE.read_text() if _OWN_NAMESPACE.exists() else "kube-vrrp")


def _log_to_stderr() -> None:
    logging.basicConfig(level=logging.INFO, format="%(asctime)s %(levelname)s %(message)s")


def _fail(*causes: object) -> NoReturn:
    for cause in causes:
        print(f"kube-vrrp: {cause}", file=sys.stderr)
    raise typer.Exit(1)
