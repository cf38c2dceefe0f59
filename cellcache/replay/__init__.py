"""Playing users into a live fleet, over MQTT and with no real bytes, to see how they fare.

There are two kinds of script. `audience` makes up the requests of each slot, from a scenario or
along a trace, and `player` plays them slot by slot. `log_player` plays the requests of a real log,
each one whole at its time, as `simulate` does.

Both send batches of requests to the helpers through `user_link`, which also reports what no helper
was there to see. `view` is the agent beneath: it keeps what users can know of the fleet.
"""
