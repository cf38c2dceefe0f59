"""Brokers that take the login and then lose messages are named as the cause."""

import asyncio
import json
import logging
import signal
import subprocess

import pytest

from cellcache.agents.host import host_helpers
from cellcache.broker import check, complaints, shell
from cellcache.broker.check import (
    BrokerFault,
    NoRetainedForWildcards,
    check_retaining,
    check_sending,
)
from cellcache.broker.link import LinkError, connect
from cellcache.broker.messages.rounds import Allocation
from cellcache.broker.messages.statuses import CoordinatorStatus, HelperStatus
from cellcache.broker.tasks import running
from cellcache.broker.topics import Subscription
from cellcache.config.scenario import Helper
from cellcache.config.settings import Connection, Operation
from tests.support.brokers import Mosquitto, free_port, listening, system_program
from tests.support.cases import CASES
from tests.support.commands import cellcache
from tests.support.other_brokers import nats, rabbitmq

EXAMPLE = CASES / "thesis-example.json"
OPEN = "allow_anonymous true\n"
PREFIX = "cellcache/v1/default/"


@pytest.fixture(autouse=True)
def short_waits(monkeypatch):
    monkeypatch.setattr(check, "PAUSE_SECONDS", 0.02)
    monkeypatch.setattr(shell, "ECHO_SECONDS", 0.2)
    monkeypatch.setattr(complaints, "GATHER_SECONDS", 0.3)


def with_acl(folder, rules):
    (folder / "acl").write_text(rules)
    return Mosquitto(folder, f"{OPEN}acl_file {folder / 'acl'}")


def as_helper(url, helper="h"):
    kinds = HelperStatus, Allocation
    return check_sending(Connection(broker=url), [Subscription(kind, helper) for kind in kinds])


def helpers(url, ids, **settings):
    fleet = [Helper(id=name, cache=1) for name in ids]
    return running(host_helpers(fleet, Connection(broker=url, **settings), Operation()))


async def logged(caplog, *words):
    async with asyncio.timeout(60):
        while not all(word in caplog.text for word in words):  # noqa: ASYNC110 - logs have no event
            await asyncio.sleep(0.02)


async def test_a_sound_broker_passes_and_keeps_no_probe(mosquitto):
    await as_helper(mosquitto.url)
    retained = ["-p", str(mosquitto.port), "-h", "127.0.0.1", "-t", "#", "-W", "1"]
    reader = await asyncio.create_subprocess_exec(
        system_program("mosquitto_sub"), *retained, stdout=subprocess.PIPE
    )
    assert (await reader.communicate())[0] == b""


@pytest.mark.parametrize(
    ("setting", "cause"),
    [
        ("max_packet_size 50000", "packet size limit"),
        ("message_size_limit 50000", "packet size limit"),
        ("retain_available false", "does not keep retained"),
    ],
)
async def test_a_limit_is_named_with_its_cure(tmp_path, setting, cause):
    with Mosquitto(tmp_path, OPEN + setting) as broker, pytest.raises(BrokerFault) as fault:
        await as_helper(broker.url)
    assert cause in str(fault.value)
    assert setting.split()[0] in str(fault.value)


async def test_only_the_topics_that_the_acl_drops_are_named(tmp_path):
    rules = f"topic read #\ntopic write {PREFIX}helpers/h/status/#\n"
    with with_acl(tmp_path, rules) as broker, pytest.raises(BrokerFault) as fault:
        await as_helper(broker.url)
    assert "ACL drops messages on helpers/<id>/allocation:" in str(fault.value)


async def test_a_broker_that_is_not_there_is_not_called_faulty():
    with pytest.raises(LinkError, match="does not answer") as error:
        await as_helper(f"mqtt://127.0.0.1:{free_port()}")
    assert not isinstance(error.value, BrokerFault)


def test_a_single_round_fails_with_the_cause_and_blames_nothing_else(tmp_path):
    with Mosquitto(tmp_path, OPEN + "retain_available false") as broker:
        once = ("--once", "--broker", broker.url, "--patience", 100)
        errors = cellcache("run", EXAMPLE, *once, exits=1).stderr
    assert "retain_available true" in errors
    assert "mqtts" not in errors
    assert "silent" not in errors


async def test_a_live_helper_says_so_and_restates_all_once_the_acl_is_mended(tmp_path, caplog):
    caplog.set_level(logging.INFO, "cellcache")
    with with_acl(tmp_path, f"topic read #\ntopic write {PREFIX}helpers/a/#\n") as broker:
        async with listening(broker.url) as fleet, helpers(broker.url, "ab"):
            await logged(caplog, "helper 'b'", "ACL drops")
            assert "helper 'a'" not in caplog.text
            (tmp_path / "acl").write_text("topic readwrite #\n")
            broker.process.send_signal(signal.SIGHUP)
            await fleet.until(lambda: "b" in fleet.latest(Allocation))
            await logged(caplog, "connected to")


async def test_every_refused_login_is_reported_once(tmp_path, caplog):
    ids = [f"h{number}" for number in range(30)]
    logins, passwords = tmp_path / "logins.json", tmp_path / "passwords"
    logins.write_text(json.dumps({name: {"username": name, "password": "x"} for name in ids}))
    adding = await asyncio.create_subprocess_exec(
        system_program("mosquitto_passwd"), "-c", "-b", passwords, "h0", "x"
    )
    await adding.wait()
    with Mosquitto(tmp_path, f"password_file {passwords}") as broker:
        async with helpers(broker.url, ids, logins_file=logins):
            await logged(caplog, *(f"'{name}'" for name in ids[1:]))
    assert [caplog.text.count(f"'{name}'") for name in ids] == [0] + [1] * 29
    assert len(caplog.records) < 10


async def test_nats_carries_a_fleet_and_a_dot_is_named(tmp_path, caplog):
    with nats(tmp_path) as url:
        await asyncio.to_thread(cellcache, "run", EXAMPLE, "--once", "--broker", url)
        async with helpers(url, ["library", "ap.dorms"]):
            await logged(caplog, "helper 'ap.dorms'", "'.' in it")
    assert "library" not in caplog.text


async def test_rabbitmq_carries_a_single_round_and_its_lack_is_named(tmp_path, caplog):
    with rabbitmq(tmp_path) as url:
        await asyncio.to_thread(cellcache, "run", EXAMPLE, "--once", "--broker", url)
        async with helpers(url, ["library"]):
            await logged(caplog, "as RabbitMQ")
        with pytest.raises(
            NoRetainedForWildcards
        ):  # as `drain` and the dashboard check, by reading
            await check_retaining(Connection(broker=url))
        async with connect(Connection(broker=url), [Subscription(CoordinatorStatus)]) as link:
            _, retained = await anext(link.receive())  # as `health` and `fetch` read a status
        assert retained
