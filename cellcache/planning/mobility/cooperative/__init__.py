"""The cooperative solver: helpers improve a plan in turns, each given what its neighbours hold.

**Why it works.** Whether a walk completes a file depends on all the helpers that it meets, so the
failure probability is no sum over helpers, and ACA, which pretends that it is, can be far off. But
with its neighbours fixed, one helper's effect is a sum over files, and for each file a step
function of the bytes stored. Choosing a step for each file is a multiple-choice knapsack, which a
helper solves from the walks through it alone. That is its *best reply*.

All helpers have the same aim, so a reply that serves more of a helper's walks serves more in all.
The plan is therefore valid after every step, never gets worse, and can be cut short at any time.
Helpers that share no walk cannot spoil each other's gains, and reply together.

**A round**, which `solver.py` conducts:

1. Starts. Helpers fill their caches alone, as in ACA and as in HUA. For bundles of small files
   they then exchange drafts (`annealing.py`), which settle slowly into a better start.
2. Sweeps (`search.py`). Each helper whose neighbours have changed gives its best reply
   (`best_reply.py`, `multiple_choice_knapsack.py`). The starts race, and laggards are dropped.
3. Perturbations (`perturbation.py`). Sweeps end where no single helper can gain. So the coordinator
   tells a few neighbours of random changes to each other's holdings, lets them reply, and keeps the
   outcome only if it serves more. Last sweeps settle the helpers around them.

The coordinator chooses whom to ask and what to keep; each holding is a helper's own answer. Effort
is counted in array cells and not in seconds, so a fleet and one process reach the same plan. That
plan is a local optimum, and `../bound` says how far from the best it can be.
"""
