"""What `guided` and `prefetch` add to messages."""

from cellcache.broker.messages.requests import Miss, Requests

SAMPLES = [
    Requests(helper="a", batch=1, period=1, requests=[], misses=[Miss(file="news", size=2)]),
]
