from vrrp_api.client import ROUTERS
from vrrp_operator.store import Store


def body(name, version):
    return {"metadata": {"name": name, "resourceVersion": str(version)}}


def store_of_versions():
    return Store(ROUTERS, None, lambda each: int(each["metadata"]["resourceVersion"]))


def test_a_late_event_does_not_undo_our_own_write():
    store = store_of_versions()
    assert store.put(body("a", 10))
    assert not store.put(body("a", 9))
    assert store.items() == {"a": 10}


def test_a_list_drops_what_the_watch_missed_and_keeps_what_is_newer():
    store = store_of_versions()
    store.put(body("missed", 1))
    store.put(body("created", 21))
    store.put(body("deleted", 22), deleted=True)
    store.replace(body("", 20) | {"items": [body("deleted", 2), body("kept", 3)]})
    store.put(body("missed", 5))
    assert store.items() == {"created": 21, "kept": 3}
