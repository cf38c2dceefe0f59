from cellcache.broker.messages.delivery import Inventory, OriginStatus, Purge, Traffic, Trouble

TRAFFIC = Traffic(hits=9, misses=1, hit_bytes=900, miss_bytes=100, fills=1, upstream_bytes=100)

SAMPLES = [
    Inventory(
        helper="a",
        address="http://a.lan:8082/helpers/@a",
        held={"film": 1},
        stored_bytes=100,
        stored_files=1,
        traffic=TRAFFIC,
        troubles=[Trouble(kind="disk_full", detail="No space left on device")],
    ),
    OriginStatus(
        online=True,
        session=1,
        heartbeat_seconds=10,
        address="http://origin.lan:8081",
        upstream=True,
        traffic=TRAFFIC,
        troubles=[Trouble(kind="address", detail="it does not answer", helper="a")],
    ),
    Purge(ticket="5f2a", paths=["news/today.mp4"]),
]
