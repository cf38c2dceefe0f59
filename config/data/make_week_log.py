"""Write week.log.gz: a made-up week of a campus's video server, in Common Log Format.

    python config/data/make_week_log.py

Half of the requests are for lectures, whose popularity stays the same. The others are for news
clips, each of which appears at some time and fades within hours.
"""

import gzip
from datetime import datetime, timedelta, timezone
from pathlib import Path

import numpy as np

START = datetime(2025, 10, 13, tzinfo=timezone(timedelta(hours=3)))
HOUR, WEEK = 3600, 7 * 86_400
REQUESTS, CLIENTS, LECTURES, CLIPS = 24_000, 200, 150, 150


def main() -> None:
    rng = np.random.default_rng(0)
    urls = [f"/lectures/{n:03}.mp4" for n in range(LECTURES)]
    urls += [f"/news/{n:03}.mp4" for n in range(CLIPS)]
    sizes = rng.integers(2_000, 15_000, len(urls)) * 1000
    lectures = np.arange(1, LECTURES + 1) ** -0.9
    birth = np.sort(rng.uniform(-12 * HOUR, WEEK, CLIPS))
    life, appeal = rng.uniform(2 * HOUR, 12 * HOUR, CLIPS), rng.lognormal(0, 1, CLIPS)
    hours = rng.normal(15, 4, REQUESTS) % 24  # the afternoon is busiest
    seconds = np.sort(rng.integers(7, size=REQUESTS) * 86_400 + (hours * HOUR).astype(int))
    lines = []
    for second in seconds.tolist():
        clips = appeal * np.exp(-abs(second - birth) / life) * (birth <= second)
        weights = np.concatenate([lectures / lectures.sum(), clips / clips.sum()])
        file = rng.choice(len(urls), p=weights / 2)
        time = f"{START + timedelta(seconds=second):%d/%b/%Y:%H:%M:%S %z}"
        client = f"192.0.2.{rng.integers(CLIENTS) + 1}"
        lines.append(f'{client} - - [{time}] "GET {urls[file]} HTTP/1.1" 200 {sizes[file]}\n')
    packed = gzip.compress("".join(lines).encode(), mtime=0)
    Path(__file__).with_name("week.log.gz").write_bytes(packed)


if __name__ == "__main__":
    main()
