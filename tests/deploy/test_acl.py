"""The generated passwords and ACLs, as a real Mosquitto enforces them."""

import asyncio
from contextlib import AsyncExitStack

import aiomqtt
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cellcache.broker.messages.base import HelperMessage
from cellcache.broker.topics import KINDS, topic
from cellcache.deploy.acl import Account
from tests.support.deployments import ODD_IDS, ODD_SITE, SharedBroker

SITES = {ODD_SITE: ODD_IDS, "default": ["h1"]}

# Stated here a second time on purpose: a new kind of message must not widen a right unnoticed.
WRITES = {
    "helper": {
        f"helpers/+/{name}"
        for name in ("status", "proposal", "allocation", "responses", "observations", "inventory")
    },
    "coordinator": {"helpers/+/statistics", "helpers/+/routes"}
    | {f"coordinator/{name}" for name in ("status", "scenario", "summary", "catalogue", "changes")},
    "replay": {"helpers/+/requests", "macro/observations", "replay/status"},
    "origin": {"origin/status", "macro/observations"},
    "operator": {"helpers/+/drain", "origin/purge"},
    "dashboard": set(),
}
FOR_ALL = {"origin/status", "coordinator/catalogue", "coordinator/changes"}
ACCOUNTS = [
    Account(site, role, helper)
    for site, helpers in SITES.items()
    for role in WRITES
    for helper in (helpers if role == "helper" else [None])
]
TOPICS = {
    topic(site, kind, helper) + part: (site, kind.TOPIC, helper)
    for site, helpers in SITES.items()
    for kind in KINDS
    for helper in (helpers if issubclass(kind, HelperMessage) else [None])
    for part in ("", "/12")
}


@pytest.fixture(scope="module")
def broker(tmp_path_factory):
    folder = tmp_path_factory.mktemp("acl")
    with SharedBroker(folder, SITES) as broker:
        yield broker


def client(broker, account):
    password = broker.passwords[account.username]
    return aiomqtt.Client("127.0.0.1", broker.port, username=account.username, password=password)


@pytest.fixture(scope="module")
def delivered(broker):
    """Every account publishes on every topic. Return (sender, topic, reader) of what arrives."""

    async def exchange():
        async with AsyncExitStack() as stack:
            clients = {a: await stack.enter_async_context(client(broker, a)) for a in ACCOUNTS}
            for reader in clients.values():
                await reader.subscribe("#")
            for number, sender in enumerate(clients.values()):
                for name in TOPICS:
                    await sender.publish(name, str(number))
                await sender.unsubscribe("nothing")  # answered once all before it is handled
            found = set()
            for account, reader in clients.items():
                await reader.unsubscribe("#")
                while len(reader.messages):
                    message = await anext(reader.messages)
                    found.add((ACCOUNTS[int(message.payload)], message.topic.value, account))
            return found

    return asyncio.run(exchange())


def test_each_account_writes_its_own_topics_and_no_others(delivered):
    assert {(sender, name) for sender, name, _ in delivered} == {
        (account, name)
        for account in ACCOUNTS
        for name, (site, kind, helper) in TOPICS.items()
        if site == account.site
        and kind in WRITES[account.role]
        and account.helper in (None, helper)
    }


def test_a_helper_reads_its_own_topics_and_the_rest_read_their_site(delivered):
    assert {(reader, name) for _, name, reader in delivered} == {
        (account, name)
        for account in ACCOUNTS
        for name, (site, kind, helper) in TOPICS.items()
        if site == account.site and (account.helper in (None, helper) or kind in FOR_ALL)
    }


async def test_nobody_connects_without_a_login(broker):
    with pytest.raises(aiomqtt.MqttError, match="Not authorized"):
        await aiomqtt.Client("127.0.0.1", broker.port).__aenter__()


@given(st.lists(st.tuples(*[st.text("a@-%40:\n", min_size=1, max_size=3)] * 2), unique=True))
def test_usernames_differ_and_suit_the_password_file(names):
    usernames = {Account(site, "helper", helper).username for site, helper in names}
    assert len(usernames) == len(names)
    assert not set("".join(usernames)) & set(": \n+#/")
