"""Passwords, TLS and client certificates, from the client's side, against a real Mosquitto."""

import asyncio
import json
import os
import subprocess

import pytest

from cellcache.broker.link import LinkError, connect
from cellcache.broker.messages.rounds import Allocation
from cellcache.broker.topics import Subscription
from cellcache.config.errors import InputError
from cellcache.config.settings import Connection
from cellcache.deploy.acl import Account
from tests.support.brokers import free_port, service, stop, system_program, wait_for_port
from tests.support.commands import cellcache
from tests.support.deployments import SharedBroker

HELPER = Account("default", "helper", "h1")
SECRET = "correct horse: bättery #1"


@pytest.fixture(scope="module")
def keys(tmp_path_factory):
    """A folder of certificates and their keys."""
    folder = tmp_path_factory.mktemp("keys")

    def issue(name, subject, authority=None, extension="keyUsage=critical,keyCertSign"):
        command = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -noenc -days 2"
        command += f" -subj /CN={subject} -keyout {name}.key -out {name}.pem -addext {extension}"
        if authority:
            command += f" -CA {authority}.pem -CAkey {authority}.key"
            command += " -addext basicConstraints=CA:FALSE"
        openssl = system_program("openssl")
        subprocess.run([openssl, *command.split()], cwd=folder, check=True, capture_output=True)

    issue("ca", "ours")
    issue("other-ca", "theirs")
    issue("broker", "broker", "ca", "subjectAltName=IP:127.0.0.1")
    issue("h1", HELPER.username, "ca", "extendedKeyUsage=clientAuth")
    issue("stranger", HELPER.username, "other-ca", "extendedKeyUsage=clientAuth")
    return folder


@pytest.fixture(scope="module")
def broker(keys):
    """It also listens at `tls_url` for passwords, and at `mutual_url` for certificates."""
    tls, mutual = free_port(), free_port()
    identity = f"certfile {keys}/broker.pem\nkeyfile {keys}/broker.key"
    config = f"listener {tls} 127.0.0.1\n{identity}\nlistener {mutual} 127.0.0.1\n{identity}\n"
    config += f"cafile {keys}/ca.pem\nrequire_certificate true\nuse_identity_as_username true"
    broker = SharedBroker(keys, {"default": ["h1", "h2"]}, config)
    add_user = [system_program("mosquitto_passwd"), "-b", keys / "passwords", "guest", SECRET]
    subprocess.run(add_user, check=True)
    broker.tls_url, broker.mutual_url = f"mqtts://127.0.0.1:{tls}", f"mqtts://127.0.0.1:{mutual}"
    with broker:
        wait_for_port(mutual)
        yield broker


async def log_in(connection):
    async with connect(connection, [Subscription(Allocation)], timeout=20):
        return True


async def echo(connection, *messages):
    """Publish messages, and return the first that comes back."""
    async with connect(connection, [Subscription(Allocation)]) as link:
        await link.send(messages)
        async with asyncio.timeout(30):
            return await anext(message async for message, old in link.receive() if not old)


async def test_the_password_comes_from_the_environment(broker, monkeypatch):
    monkeypatch.setenv("CELLCACHE_USERNAME", "guest")
    monkeypatch.setenv("CELLCACHE_PASSWORD", SECRET)
    assert await log_in(Connection(broker=broker.url))
    monkeypatch.setenv("CELLCACHE_PASSWORD", SECRET + "!")
    with pytest.raises(LinkError, match=r"refuses.*Not authorized"):
        await log_in(Connection(broker=broker.url))


@pytest.mark.parametrize("form", ["{}", "{}\n", "\ufeff{}\r\n"])
async def test_the_password_comes_from_a_file_as_any_editor_saves_it(broker, tmp_path, form):
    (tmp_path / "password").write_bytes(form.format(SECRET).encode())
    login = {"username": "guest", "password_file": tmp_path / "password"}
    assert await log_in(Connection(broker=broker.url, **login))


async def test_a_message_of_many_parts_crosses_tls(broker, keys):
    message = Allocation(helper="h1", session=1, allocation={f"f{n}": 1 for n in range(30_000)})
    connection = broker.connection(HELPER, broker=broker.tls_url, ca_file=keys / "ca.pem")
    assert await echo(connection, message) == message


@pytest.mark.parametrize(
    ("host", "authority"),
    [("127.0.0.1", "other-ca.pem"), ("127.0.0.1", None), ("localhost", "ca.pem")],
    ids=["another authority", "the system's authorities", "another name"],
)
async def test_a_broker_that_cannot_prove_its_name_is_refused(broker, keys, host, authority):
    url = broker.tls_url.replace("127.0.0.1", host)
    with pytest.raises(LinkError, match="certificate verify failed"):
        await log_in(broker.connection(HELPER, broker=url, ca_file=authority and keys / authority))


def with_certificate(broker, keys, name):
    files = {"cert_file": keys / f"{name}.pem", "key_file": keys / f"{name}.key"} if name else {}
    return Connection(broker=broker.mutual_url, ca_file=keys / "ca.pem", **files)


async def test_a_client_certificate_has_the_rights_of_its_common_name(broker, keys):
    others, own = (Allocation(helper=helper, session=2) for helper in ("h2", "h1"))
    assert await echo(with_certificate(broker, keys, "h1"), others, own) == own


@pytest.mark.parametrize("name", [None, "stranger"])
async def test_a_missing_or_foreign_client_certificate_is_refused_at_once(broker, keys, name):
    with pytest.raises(LinkError) as refusal:
        await log_in(with_certificate(broker, keys, name))
    assert "timed out" not in str(refusal.value)


async def test_unusable_settings_are_bad_input_and_are_named(broker, keys):
    for settings, complaint in [
        ({"broker": broker.url, "ca_file": keys / "ca.pem"}, "not an mqtts:// URL"),
        ({"ca_file": keys / "none.pem"}, "none.pem"),
        ({"cert_file": keys / "h1.pem", "key_file": keys / "ca.key"}, "ca.key"),
        ({"username": "guest", "password_file": keys / "none"}, "none: No such file"),
        ({"password": SECRET}, "(?i)username"),
        ({"key_file": keys / "h1.key"}, "(?i)cert"),
    ]:
        with pytest.raises(InputError, match=complaint):
            await log_in(Connection.given(**{"broker": broker.tls_url, **settings}))


def test_a_refused_service_says_so_and_never_shows_its_password(broker):
    login = {"CELLCACHE_USERNAME": "nobody", "CELLCACHE_PASSWORD": SECRET}
    arguments = "helper", "--id", "h1", "--cache", "1 MB", "--broker", broker.url
    with service(*arguments, env=os.environ | login) as helper:
        first = helper.stderr.readline()
        assert "Not authorized" in first
        assert "horse" not in first + stop(helper)


def test_a_password_in_the_url_is_refused_and_not_repeated():
    done = cellcache("health", "coordinator", "--broker", "mqtt://me:horse@127.0.0.1:1", exits=2)
    assert "CELLCACHE_PASSWORD" in done.stderr
    assert "horse" not in done.stdout + done.stderr


@pytest.mark.parametrize(
    "content", [json.dumps({"h1": {"password": SECRET}}), json.dumps({"h1": SECRET}), SECRET]
)
def test_a_malformed_logins_file_is_not_quoted(tmp_path, content):
    (tmp_path / "logins.json").write_text(content)
    with pytest.raises(InputError, match=r"logins\.json") as refusal:
        Connection(logins_file=tmp_path / "logins.json").for_helpers(["h1"])
    assert "horse" not in str(refusal.value)


def test_printed_settings_hide_the_password():
    connection = Connection(username="guest", password=SECRET)
    assert "horse" not in f"{connection} {connection!r} {connection.model_dump_json()}"
