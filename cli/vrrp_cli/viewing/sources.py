"""Where `status` and `doctor` get their views: from a cluster, or from a state folder."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from vrrp_cli.options import cluster, fail, namespace_or_own

if TYPE_CHECKING:
    from vrrp_cli.viewing.survey import Survey
    from vrrp_cli.viewing.views import View


@contextmanager
def surveyed(
    namespace: str | None, kubeconfig: str | None, context: str | None
) -> Iterator["Survey"]:
    from vrrp_cli.viewing.survey import Survey
    from vrrp_cli.viewing.views import NoView

    with cluster(kubeconfig, context, NoView) as api:
        survey = Survey(api, expected := namespace_or_own(namespace))
        if survey.namespace != expected:
            where = f"the namespace {survey.namespace}, not in {expected}"
            print(f"kube-vrrp is installed in {where}.", file=sys.stderr)
        yield survey


@contextmanager
def source_of_views(
    name: str | None,
    state_dir: Path | None,
    namespace: str | None,
    kubeconfig: str | None,
    context: str | None,
) -> Iterator[Callable[[], list["View"]]]:
    from vrrp_cli.viewing import views

    if state_dir:
        try:
            yield lambda: views.from_state_dir(state_dir, name)
        except views.NoView as error:
            fail(error)
        return
    with surveyed(namespace, kubeconfig, context) as survey:
        yield lambda: views.from_cluster(survey, name)
