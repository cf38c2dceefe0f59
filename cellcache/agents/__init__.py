"""The helper: one small cell's cache, as an agent that plans with the fleet and serves its users.

`helper` is the agent, and every message reaches it first. As a `participant` in a round it answers
the coordinator's questions with its own mathematics, and then adopts an allocation, which `state`
keeps across restarts. `admission` serves users' requests from that allocation and the routing
table, within the helper's rate and bandwidth, and counts them for the next report.

Under `guided` and `prefetch` there is no allocation to adopt. `learner` then gives `admission`
other `contents`, `learned_contents`, which the requests change, and reports those requests.

Where the fleet has real content, `http_server` gives each helper an `outlet`, which sends the bytes
that `admission` allows. `store_sync` keeps the disk in step with the contents, a file at a time
through `refiller`, and `announcer` publishes what is there. `origin_follower` knows where misses
go, and carries out purges. `host` runs many helpers in one process.

A helper knows its own settings and what messages tell it, and never reads the scenario. Messages
may be lost, repeated or late, so it follows only the newest order and table, answers a repeated
step with the same reply, and confirms an allocation only once that would survive a restart.
"""
