import asyncio

import psutil
import pytest

from cellcache.broker.agent import Agent
from cellcache.broker.link import LinkError, connect
from cellcache.broker.messages.statuses import Drain
from cellcache.broker.shell import Shell
from cellcache.config.settings import Connection
from tests.support.brokers import Mosquitto


@pytest.mark.parametrize("turns", range(10))
async def test_a_shell_stops_whenever_it_is_cancelled(mosquitto, turns):
    shell = Shell(Agent(), Connection(broker=mosquitto.url))
    task = asyncio.create_task(shell.run())
    await shell.until(lambda: shell.linked)
    shell.act([Drain(helper="h", draining=True)])
    for _ in range(turns):  # so that one of these cancellations meets the acknowledgement
        await asyncio.sleep(0)
    task.cancel()
    await asyncio.wait([task], timeout=20)
    assert task.cancelled()


async def test_refused_connections_leave_no_socket_behind(tmp_path):
    with Mosquitto(tmp_path, "allow_anonymous false") as broker:
        before = psutil.Process().num_fds()
        for _ in range(20):
            with pytest.raises(LinkError, match="refuses"):
                async with connect(Connection(broker=broker.url)):
                    pass
        assert psutil.Process().num_fds() <= before + 1
