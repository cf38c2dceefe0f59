"""MQTT: how services talk to each other. No other package touches an MQTT library.

A service's decisions are an `agent`, which takes `messages` and returns messages. On their way out:

1. The `shell` keeps the agent connected, runs its slow jobs in a thread (`tasks`), and hands what
   it returns to the link.
2. The `codec` packs a message as msgpack, in parts if it is long, on the topic that `topics` names.
3. The `link` publishes the packets through `client`, which is aiomqtt with some faults mended.

Messages come in by the same steps in reverse. Before it connects, the shell has `check` try the
broker, and `complaints` tells the user what is wrong. `embedded` is a broker for fleets that run in
one process, and `tally` counts requests for the reports that several services send.
"""
