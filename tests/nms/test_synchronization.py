"""Devices that follow strict synchronization end with the server's log, whatever happens."""

from contextlib import closing
from unittest.mock import patch

from hypothesis import given, settings
from hypothesis import strategies as st

from tests.support.calllog import SEEN, Device, Server, log_of, record, references


def device_of(server, name, max_events):
    return Device(server.client(), server.callback(name), max_events)


STEPS = [
    "call", "call", "burst", "see", "unsee", "replace", "delete", "bulk delete", "read", "read",
    "lose", "fail", "hang", "refuse", "recover", "subscribe anew", "restart", "wait",
]  # fmt: skip


def act(server, device, step, choice):
    client, urls = device.client, sorted(device.log)
    url = urls[choice % len(urls)] if urls else "objects/none"
    match step:
        case "call":
            server.log()
        case "burst":
            for _ in range(choice + 1):
                server.store.calllog.append(record(started=server.clock.seconds()))
        case "see" | "unsee":
            client.flag("PUT" if step == "see" else "DELETE", url)
        case "replace":
            client("PUT", f"{url}/flags", flagList={"flag": [SEEN, f"$Label{choice}"]})
        case "delete":
            client("DELETE", url)
        case "bulk delete":
            doomed = {"objects": references(url, *urls[:choice])}
            client("POST", "objects/operations/bulkDelete", bulkDelete=doomed)
        case "read":
            device.read()
        case "lose":
            del device.callback.posts[choice % 2 : choice + 1]
        case "fail" | "hang" | "refuse" | "recover":
            device.callback.status = {"fail": 503, "recover": 204}.get(step, step)
        case "subscribe anew":
            device.subscribe_anew()
        case "restart":
            server.restart(max_entries=6)
        case "wait":
            server.wait(4**choice)


@settings(max_examples=60)
@given(
    steps=st.lists(
        st.tuples(st.integers(0, 1), st.sampled_from(STEPS), st.integers(0, 3)),
        min_size=15,
        max_size=40,
    ),
    max_replay=st.sampled_from([4, 1000]),
)
def test_two_devices_end_with_the_servers_log(steps, max_replay):
    limits = patch.multiple("imscore.store.calllog.box", MAX_REPLAY=max_replay, SLICE=3)
    with limits, closing(Server(max_entries=6)) as server:
        devices = [device_of(server, "phone", None), device_of(server, "tablet", 1)]
        for device in devices:
            act(server, device, "call", 0)
            device.read()
        for which, step, choice in steps:
            act(server, devices[which], step, choice)

        for device in devices:
            device.callback.status = 204
        server.log()  # only a later list can show that the last one was lost
        server.wait(120)
        for device in devices:
            device.read()
            assert device.log == log_of(device.client) != {}


@settings(max_examples=25)
@given(
    steps=st.lists(
        st.tuples(st.sampled_from(STEPS[:8]), st.integers(0, 3)), min_size=3, max_size=12
    ),
    max_events=st.integers(1, 4),
)
def test_every_token_leads_from_its_own_state_to_the_present(steps, max_events):
    with closing(Server()) as server:
        live, moments = device_of(server, "live", 1), {}
        for step, choice in steps:
            moments[live.token] = dict(live.known)
            act(server, live, step, choice)
            server.wait(0.2)
            live.read()
        late = device_of(server, "late", max_events)
        for late.token, late.known in moments.items():
            late.subscribe_anew()
            assert all(
                len(post.event_list["nmsEvent"]) <= max_events for post in late.callback.posts
            )
            late.read()
            assert (late.log, late.token) == (log_of(late.client), live.token)
