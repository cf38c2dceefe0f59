"""The tests that need a Docker engine. `make test-containers` runs them."""

import secrets

import pytest

from tests.support.images import stand_ins
from tests.support.venue import make_film


def pytest_addoption(parser):
    parser.addoption("--helpers", type=int, default=20, help="containers of helpers; at least 3")
    parser.addoption("--keep-images", action="store_true", help="and use them in the next such run")


@pytest.fixture(scope="session")
def images(request, tmp_path_factory):
    keep = request.config.getoption("keep_images")
    name = f"cellcache-test-{'kept' if keep else secrets.token_hex(4)}"
    with stand_ins(name, tmp_path_factory.mktemp("images"), keep=keep) as built:
        yield built


@pytest.fixture(scope="session")
def film(tmp_path_factory):
    return make_film(tmp_path_factory.mktemp("content"))
