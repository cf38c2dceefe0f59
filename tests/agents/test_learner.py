"""A policy's cache behind a helper's admission, as a store and a server see it."""

import time

from cellcache.agents.admission import Admission
from cellcache.agents.learner import SAVE_SECONDS, Learner
from cellcache.agents.state import HelperState
from cellcache.broker.messages.guidance import Guidance
from cellcache.broker.messages.requests import Miss, Request, Requests

SIZE = 100


def learning(state=None, *, on_disk=None, saved=None, learned=None):
    admission = Admission(state or HelperState(slot_bytes=SIZE))
    learner = Learner(admission, 2 * SIZE, learned, None if saved is None else saved.append)
    learner.on_disk = on_disk
    learner.take(Guidance())
    admission.take_changes()
    return admission, learner


def get(admission, file, size=SIZE, *, storable=True):
    """Ask as a web client does, and say whether it was a hit."""
    held = admission.is_pinned(file)
    transfer = admission.begin(None, file, size, size, 1, held=held, first=True, storable=storable)
    if storable and not held:
        admission.offer(file, size)
    admission.end(transfer, size)
    return held


def test_a_miss_is_stored_while_there_is_room_and_later_only_if_it_is_worth_more():
    admission, _ = learning()
    assert [get(admission, file) for file in "aabbaa"] == [False, True, False, True, True, True]
    assert admission.take_changes() == {"a", "b"}
    for _ in range(10):
        get(admission, "a")
        get(admission, "c")
    assert admission.holdings == {"a": 1, "c": 1}
    assert admission.take_changes() == {"b", "c"}


def test_what_must_not_be_stored_is_not_reported():
    admission, learner = learning()
    get(admission, "private", storable=False)
    get(admission, "empty", size=0)
    get(admission, "public")
    assert learner.take(Guidance())[0]["demand"].requests == {"public": (SIZE, 1)}
    assert admission.holdings == {"public": 1}


def test_a_file_whose_size_has_changed_is_not_served_from_the_old_copy():
    admission, _ = learning()
    get(admission, "a")
    request = Request(user="u", file="a", size=SIZE // 2, moving=False)
    assert admission.admit(request, 1) == 0
    assert admission.sizes == {"a": SIZE // 2}


def test_a_helper_that_will_be_told_of_misses_stores_nothing_until_it_is():
    admission, _ = learning()
    asked = [Request(user="u", file="a", size=SIZE)]
    admission.serve(Requests(helper="h", batch=1, period=1, requests=asked, misses=[]))
    assert not admission.holdings
    missed = [Miss(file="a", size=SIZE)]
    batch = Requests(helper="h", batch=2, period=1, requests=asked, misses=missed)
    assert admission.serve(batch) == [1]


def test_after_a_restart_the_disk_is_the_truth():
    admission, _ = learning()
    get(admission, "lost")
    get(admission, "known")
    admission.restore(dict.fromkeys(["known", "older", "newer"], (SIZE, 1.0)))
    assert admission.holdings == {"known": 1, "newer": 1}
    assert admission.take_changes() >= {"lost", "older"}


def test_a_store_that_opened_before_the_policy_was_known_keeps_its_files():
    admission = Admission(HelperState())
    admission.restore({"a": (SIZE, 1.0)})
    Learner(admission, 2 * SIZE).hear_origin(upstream=True)
    assert admission.holdings == {"a": 1}


def test_of_a_plan_only_what_is_on_disk_is_taken_over():
    plan = HelperState(allocation={"a": 1, "b": 1}, sizes={"a": SIZE, "b": SIZE})
    admission, _ = learning(plan, on_disk={"a": 1})
    assert admission.holdings == {"a": 1}


def test_with_no_rounds_it_still_saves_what_is_new(monkeypatch):
    saved = []
    admission, learner = learning(saved=saved)
    get(admission, "a")
    assert not learner.unsaved()
    later = time.time() + SAVE_SECONDS
    monkeypatch.setattr(time, "time", lambda: later)
    [saving] = learner.unsaved()
    saving.work()
    assert not learner.unsaved(after=0)
    assert learning(learned=saved[0])[0].holdings == {"a": 1}


def test_what_is_kept_does_not_grow_with_the_files_that_are_asked_for():
    saved = []
    admission, learner = learning(saved=saved)
    for first in (0, 12_000):
        for number in range(first, first + 12_000):
            admission.begin(None, f"{number:06}", SIZE, 0, 1, held=False, first=True)
        learner.unsaved(after=0)[0].work()
    earlier, later = (len(state.model_dump_json()) for state in saved)
    assert later < 1.5 * earlier
