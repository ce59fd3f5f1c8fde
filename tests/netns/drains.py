"""Steps that the tests of draining and of upgrades share."""


def start(site, order="abc", *flags, **spec):
    site.write(site.router(nodes=order, **spec), on=order)
    site.start(order, *flags)
    site.wait_for_backups_of(order[0])


def prefer(site, order, **spec):
    """Edit the priorities, so that the first takes over."""
    running = "".join(name for name, speaker in site.speakers.items() if speaker.running)
    site.write(site.router(nodes=order, **spec), on=running)
    site.speakers[order[0]].wait_until("r", state="Active")


def wait_for_drain(speaker, connections, router="r"):
    speaker.wait_until(router, connections=connections)
