"""NATS and RabbitMQ, as Debian ships them, speaking MQTT on loopback."""

import os
import signal
import subprocess
from contextlib import contextmanager
from pathlib import Path

from tests.support.brokers import free_port, system_program, wait_for_port


@contextmanager
def _running(command, port, **options):
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    with subprocess.Popen(command, start_new_session=True, **quiet, **options) as process:
        try:
            wait_for_port(port)
            yield f"mqtt://127.0.0.1:{port}"
        finally:
            os.killpg(process.pid, signal.SIGKILL)


def nats(folder):
    port, config = free_port(), folder / "nats.conf"
    config.write_text(
        f'server_name: test\nlisten: "127.0.0.1:{free_port()}"\n'
        f'jetstream {{ store_dir: "{folder}" }}\nmqtt {{ listen: "127.0.0.1:{port}" }}\n'
    )
    return _running([system_program("nats-server"), "-c", config], port)


@contextmanager
def rabbitmq(folder):
    system_program("rabbitmq-server")  # a wrapper that insists on the system's own folders
    server = Path("/usr/lib/rabbitmq/bin/rabbitmq-server")
    port, names_port = free_port(), free_port()
    (folder / "plugins").write_text("[rabbitmq_mqtt].")
    (folder / "rabbitmq.conf").write_text(
        f"listeners.tcp = none\nmqtt.listeners.tcp.1 = 127.0.0.1:{port}\n"
        "distribution.listener.interface = 127.0.0.1\n"
    )
    environment = os.environ | {
        "HOME": str(folder),
        "ERL_EPMD_ADDRESS": "127.0.0.1",
        "ERL_EPMD_PORT": str(names_port),
        "RABBITMQ_NODENAME": "test@localhost",
        "RABBITMQ_DIST_PORT": str(free_port()),
        "RABBITMQ_CONFIG_FILE": str(folder / "rabbitmq.conf"),
        "RABBITMQ_ENABLED_PLUGINS_FILE": str(folder / "plugins"),
        "RABBITMQ_MNESIA_BASE": str(folder / "data"),
        "RABBITMQ_LOG_BASE": str(folder / "log"),
    }
    # Erlang's name server would otherwise start as a daemon, and outlive the test.
    with (
        _running([system_program("epmd")], names_port, env=environment),
        _running([server], port, env=environment) as url,
    ):
        yield url
