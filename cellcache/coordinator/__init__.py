"""The coordinator: it decides when the fleet plans, leads each round, and publishes the result.

`coordinator` is the agent, and every message reaches it first. It hands statuses and allocations
to `membership`, and reports to `observations`, which `estimates` and `popularity` fold into the
scenario. When `timing` says that a round is due, `series` begins one on a snapshot of both.

`rounds` passes over changes that `drift` takes for noise, does its `stocktaking`, plans, and ends
with `orders`. The `driver` takes it from step to step, each of which goes out to the helpers
through a `poll`, and its `result` goes out through `publisher`. `service` adds the connection, and
`state` the files that outlast a restart.

Under `guided` and `prefetch`, `guided_rounds` takes the place of `rounds`. `guide` says which
policy holds and when caches may be filled, and keeps the forecast from round to round.

Theory of operation
-------------------
The coordinator is always in one of these states::

    catching up --> idle --> working <--> polling
                     ^          |
                     +---- concluding

- *Catching up.* It has connected, and reads what the broker retained. Its own heartbeat comes
  back after all of that, so the first echo ends this state.
- *Idle.* The last commit stands. A round is due each period, and when helpers have come or gone.
- *Working.* A thread runs the round's mathematics up to its next step. Messages are still heard.
- *Polling.* The step's questions are out. They are repeated until each helper has replied, has
  left, or has been silent for the patience. The last step orders helpers to adopt the plan.
- *Concluding.* A thread works out the plan of those that confirmed. If more leave meanwhile, it
  does so again. Then the tables and the summary are published, which is the *commit*.

These hold in every state:

1. Committed round numbers only rise. Every message carries a round, and a new round is numbered
   above all that were heard, so the fleet remembers what a restarted coordinator and broker have
   lost. A round that turns out to be behind is abandoned, and its jobs then come to nothing.
2. A table routes only to a helper that is online and has confirmed that it holds the file. Hence
   routes are added only by a commit, after the confirmations, and withdrawn at once: when a
   helper leaves, and before the order that evicts their file is sent.
3. A reply counts only if it is from the helper's present session, and for the very round and step
   that is awaited. Steps may therefore be repeated freely, and nothing relies on the broker to
   deliver a message once, in order, or at all.
4. Silence is measured only while the coordinator's own heartbeats come back. Otherwise a fault of
   its own link would look like the death of the whole fleet.
5. Of two coordinators the later start wins. Helpers rank orders by round, then by coordinator,
   then by step, so the loser's last messages cannot undo the winner's.

Helpers serve from their last allocation and table for as long as no other comes. A coordinator
that stops, in whatever state, costs the fleet nothing but its next plan.
"""
