"""Shows real speakers at work in network namespaces."""

from vrrp_cli.options import fail


def demo() -> None:
    """Show a handover, a crash and a forged advert. Real speakers run in network namespaces."""
    from vrrp_cli.demo import show

    try:
        show.run()
    except show.DemoFailed as error:
        fail(error)
