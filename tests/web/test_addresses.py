"""Loops whose names look like parts of an address."""

import re
from urllib.parse import parse_qs, quote, urlsplit

import pytest
from fastapi.testclient import TestClient

from loopmon.store import Store
from loopmon.web.app import make_app
from tests.web.small_site import configured, run_night, serving, signals_of

NAMES = [".", "..", "A", "A/reviews", "A/trend", "B/what-if", "B/../A", "C/"]


@pytest.fixture(scope="module")
def config(tmp_path_factory):
    folder = tmp_path_factory.mktemp("names")
    made = configured(folder)
    rows = [f"{name},T.PV,T.OP" for name in NAMES]
    (folder / "loops.csv").write_text("\n".join(["loop,pv_tag,op_tag", *rows]))
    signals = signals_of("FIC4", 0)
    with Store(folder / "loopmon.duckdb") as store:
        store.add_samples("plant", "T.PV", signals.pv)
        store.add_samples("plant", "T.OP", signals.op)
    run_night(folder, 0)
    return made


@pytest.fixture(scope="module")
def client(config):
    return TestClient(make_app(config), "http://127.0.0.1:8080")


@pytest.mark.parametrize("name", NAMES)
def test_the_api_finds_the_loop(client, name):
    address = "/api/v1/loops/" + quote(name, safe="") + "%20" * (name in (".", ".."))
    assert client.get(address).json()["loop"] == name
    assert client.post(f"{address}/reviews", json={"action": "ack"}).json()["loop"] == name
    assert [its["loop"] for its in client.get(f"{address}/reviews").json()["reviews"]] == [name]
    assert client.get(f"{address}/trend").is_success


def test_signing_in_leads_back_to_the_same_address(with_accounts):
    client = TestClient(make_app(with_accounts), "http://127.0.0.1:8080", follow_redirects=False)
    location = client.get("/loops/B%2F..%2FA").headers["location"]
    assert parse_qs(urlsplit(location).query)["next"] == ["/loops/B%2F..%2FA"]


def test_a_browser_does_not_resolve_the_dots_in_a_name(config, browser):
    with serving(config) as address, browser.new_page() as page:
        page.goto(address)
        for name in (".", "..", "B/../A"):
            link = page.get_by_role("link", name=name, exact=True, include_hidden=True).first
            assert f"<h1>{name}</h1>" in page.request.get(link.evaluate("a => a.href")).text()
        with page.expect_response(re.compile("/trend[?]")) as answer:
            page.goto(f"{address}/trends/..%20")
        assert answer.value.ok
