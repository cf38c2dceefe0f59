import re
from pathlib import Path

import numpy as np
import pytest

import cellcache
from cellcache import policies, solvers
from tests.support.cases import case

ROOT = Path(__file__).parent.parent
PAGE = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")


@pytest.mark.parametrize("module", [cellcache, solvers, policies])
def test_every_public_name_exists_and_is_listed(module):
    for name in module.__all__:
        assert getattr(module, name)
        assert re.search(rf"`{name}[`(]", PAGE)


def test_the_example_runs(monkeypatch, capsys):
    monkeypatch.chdir(ROOT)
    exec(re.search(r"```python\n(.*?)```", PAGE, re.DOTALL)[1], {})
    assert "mqtt://127.0.0.1:" in capsys.readouterr().out


def test_a_new_row_is_picked_up_by_the_fleet(monkeypatch):
    def second_file(problem, *, seed, time_limit, start):
        cached = np.array([[False, True], [False, True]])
        return solvers.RoutingResult(cached, solvers.route(problem, cached))

    monkeypatch.setitem(solvers.ROUTING_SOLVERS, "mine", solvers.RoutingSolver("f2", second_file))
    assert cellcache.run(case("thesis-example"), routing="mine").macro_requests == 3
