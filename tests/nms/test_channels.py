import json

import pytest

from tests.support.calllog import Answer

POLL = '{"longPollingRequestParameters": null}'


@pytest.fixture
def channel(alice):
    return alice.open_channel(channelLifetime=60, channelData={"maxNotifications": 2}).content


@pytest.fixture
def poll(server, alice, channel):
    return lambda: server.begin("POST", alice.path(channel["channelData"]["channelURL"]), POLL)


def indexes(connection):
    notifications = json.loads(connection.reply().body)["notificationList"]
    return [each["nmsEventList"]["index"] for each in notifications]


def test_a_channel_is_made_read_listed_and_deleted(server, alice):
    answer = alice.open_channel(clientCorrelator="c", applicationTag="log", channelLifetime="600")
    made, url = answer.json["notificationChannel"], answer.headers["Location"]
    assert (answer.status, made["resourceURL"], made["channelLifetime"]) == (201, url, 600)
    assert (made["clientCorrelator"], made["applicationTag"]) == ("c", "log")
    assert alice("GET", url).content == made
    assert alice("GET", alice.channels).content["notificationChannel"] == [made]
    lifetime = {"channelLifetime": 90}
    assert (
        alice("PUT", f"{url}/channelLifetime", notificationChannelLifetime=lifetime).status == 200
    )
    server.wait(30)
    assert alice("GET", f"{url}/channelLifetime").content == {"channelLifetime": 60}
    assert alice("DELETE", url).status == 204
    assert alice("GET", url).status == 404


def test_only_long_polling_is_offered(alice):
    answer = alice.open_channel(channelType="WebSockets")
    assert answer.error == (403, "POL1023", "WebSockets", "LongPolling")


def test_a_waiting_poll_is_answered_by_a_change(server, alice, channel, poll):
    alice.subscribe(channel["callbackURL"])
    waiting = poll()
    server.wait(5)
    assert waiting.reply() is None
    server.log()
    assert indexes(waiting) == [1]
    assert server.agent.asked == []


def test_changes_wait_for_the_next_poll_even_across_a_restart(server, alice, channel, poll):
    subscription = alice.subscribe(channel["callbackURL"], maxEvents=1).content["resourceURL"]
    for _ in range(3):
        server.log()
    poll().close()
    server.restart()
    assert alice("GET", subscription).content["index"] == 3
    assert indexes(poll()) == [3]


def test_a_poll_takes_at_most_max_notifications(server, alice, channel, poll):
    alice.subscribe(channel["callbackURL"], maxEvents=1)
    poll().close()  # a poll that was given up takes nothing
    for _ in range(3):
        server.log()
    assert (indexes(poll()), indexes(poll())) == ([1, 2], [3])


def test_a_poll_without_news_times_out(server, poll):
    waiting = poll()
    server.wait(19.9)
    assert waiting.reply() is None
    server.wait(0.2)
    assert Answer(*waiting.reply()).json == {"notificationList": None}


def test_a_second_poll_ends_the_first(server, alice, channel, poll):
    alice.subscribe(channel["callbackURL"])
    first, second = poll(), poll()
    assert Answer(*first.reply()).error == (409, "SVC1012")
    server.log()
    assert indexes(second) == [1]


def test_polls_keep_a_channel_alive_and_its_subscriptions_end_with_it(server, alice, channel, poll):
    subscription = alice.subscribe(channel["callbackURL"]).content["resourceURL"]
    server.wait(50)
    poll()
    server.wait(79)
    server.log()
    assert alice("GET", channel["resourceURL"]).status == 200
    server.wait(1)
    assert alice("GET", channel["resourceURL"]).status == alice("GET", subscription).status == 404


def test_a_channel_is_its_owners_alone(server, alice, channel):
    bob = server.client("bob")
    assert bob.subscribe(channel["callbackURL"]).error[:2] == (403, "POL0001")
    assert bob("POST", channel["channelData"]["channelURL"], POLL).status == 403
    assert bob("GET", f"{bob.channels}/{channel['resourceURL'].rpartition('/')[2]}").status == 404
