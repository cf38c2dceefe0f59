"""What the link does before it carries messages."""

import asyncio
import shutil
import subprocess
from contextlib import nullcontext

import pytest

from cellcache.broker.client import Client
from cellcache.broker.link import LinkError, connect
from cellcache.broker.messages.rounds import Summary
from cellcache.broker.topics import KINDS, Subscription
from cellcache.config.settings import Connection
from tests.support.brokers import Mosquitto, system_program


def self_signed(folder, name):
    command = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -noenc -days 2"
    command += f" -subj /CN={name} -keyout {name}.key -out {name}.pem"
    command += " -addext subjectAltName=IP:127.0.0.1"
    openssl = [system_program("openssl"), *command.split()]
    subprocess.run(openssl, cwd=folder, check=True, capture_output=True)
    return folder / f"{name}.pem", folder / f"{name}.key"


async def test_a_renewed_certificate_is_used_at_the_next_connection(tmp_path):
    (server, server_key), own, renewed = (
        self_signed(tmp_path, n) for n in ("broker", "old", "new")
    )
    config = f"certfile {server}\nkeyfile {server_key}\ncafile {renewed[0]}\n"
    with Mosquitto(tmp_path, config + "require_certificate true\nallow_anonymous true") as broker:
        url = broker.url.replace("mqtt:", "mqtts:")
        connection = Connection(broker=url, ca_file=server, cert_file=own[0], key_file=own[1])
        with pytest.raises(LinkError):
            await connect(connection).__aenter__()
        for source, target in zip(renewed, own, strict=True):
            shutil.copy(source, target)
        async with connect(connection) as link:
            assert link


async def test_no_subscribe_has_more_filters_than_aws_iot_takes(mosquitto, monkeypatch):
    sizes, subscribe = [], Client.subscribe

    def counting(client, filters):
        sizes.append(len(filters))
        return subscribe(client, filters)

    monkeypatch.setattr(Client, "subscribe", counting)
    async with connect(Connection(broker=mosquitto.url), [Subscription(kind) for kind in KINDS]):
        assert max(sizes) == 8
        assert sum(sizes) == len(KINDS)


@pytest.mark.parametrize("optional", [False, True])
async def test_a_refused_subscription_is_named_unless_it_is_optional(optional):
    async def refusing(reader, writer):
        await reader.read(1000)
        writer.write(b"\x20\x02\x00\x00")  # CONNACK, accepted
        subscribe = await reader.read(1000)
        writer.write(b"\x90\x03" + subscribe[2:4] + b"\x80")  # SUBACK, failure
        await reader.read(1000)
        writer.close()

    async with await asyncio.start_server(refusing, "127.0.0.1", 0) as server:
        connection = Connection(broker=f"mqtt://127.0.0.1:{server.sockets[0].getsockname()[1]}")
        refusal = pytest.raises(LinkError, match=r"refuses a subscription to \S+/summary")
        with nullcontext() if optional else refusal:
            async with connect(connection, [Subscription(Summary, optional=optional)]):
                pass
