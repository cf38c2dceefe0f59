"""One message of each topic, as the first release sent it."""

import msgpack

from cellcache.broker.codec import Codec, Packet
from tests.support.releases import FIRST_RELEASE, ROOT

RECORD = ROOT / "tests" / "releases" / FIRST_RELEASE / "packets.msgpack"
PACKETS = [Packet(*each) for each in msgpack.unpackb(RECORD.read_bytes())]
SAMPLES = [Codec("default").decode(packet) for packet in PACKETS]
