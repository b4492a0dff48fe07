"""Access and limits. No test here opens a socket to the outside, or binds one."""

import asyncio
import socket
import threading
from concurrent.futures import Future
from contextlib import nullcontext
from types import SimpleNamespace

import httpx
import pytest

import gnssmet
from gnssmet.api.serve.holdings import without_folders
from gnssmet.service import guard, server
from gnssmet.service.routes import create_app
from tests.service.networks import POINT, at

HEALTH = {"status": "ok", "ready": True, "runs": []}


class WouldBindError(Exception):
    pass


@pytest.fixture
def unbound(monkeypatch):
    def stop(*_):
        raise WouldBindError

    monkeypatch.setattr(server, "_bound", stop)
    monkeypatch.delenv(server.TOKEN_VARIABLE, raising=False)


@pytest.mark.usefixtures("unbound")
@pytest.mark.parametrize("host", ["0.0.0.0", "::", "", "192.0.2.1", "localhost.example"])
def test_another_host_needs_a_token_or_public(host, gnssmet_cli, monkeypatch):
    code, _, said = gnssmet_cli("serve", "--host", host)
    assert (code, "--public" in said) == (2, True)
    with pytest.raises(gnssmet.InputError, match="token is empty"):
        gnssmet.serve(host=host, token=" ")
    with pytest.raises(WouldBindError):
        gnssmet.serve(host=host, public=True)
    monkeypatch.setenv(server.TOKEN_VARIABLE, "secret")
    with pytest.raises(WouldBindError):
        gnssmet.serve(host=host)


def test_a_port_in_use_is_named(gnssmet_cli):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        code, _, said = gnssmet_cli("serve", "--port", taken.getsockname()[1])
    assert (code, "--port" in said) == (2, True)


def in_memory(token=None, **holdings):
    app = create_app(SimpleNamespace(health=lambda: HEALTH, **holdings), token, not token)
    return httpx.AsyncClient(transport=httpx.ASGITransport(app), base_url="http://127.0.0.1")


def test_a_token_is_demanded_of_all_but_the_bare_health():
    async def check(client):
        for route in "/", "/openapi.json", "/v1/delay", "/page/run":
            for offered in "", "Bearer wrong", "Basic !", "secret":
                answer = await client.get(route, headers={"Authorization": offered})
                assert answer.status_code == 401
        assert (await client.get("/health")).json() == {"status": "ok", "ready": True}
        bearer = {"Authorization": "Bearer secret"}
        assert (await client.get("/health", headers=bearer)).json() == HEALTH
        assert (await client.get("/", auth=("anyone", "secret"))).status_code == 200

    asyncio.run(check(in_memory("secret")))


@pytest.mark.parametrize(
    ("host", "status"), [("localhost:80", 200), ("[::1]:80", 200), ("a.example", 403), ("[", 403)]
)
def test_on_loopback_only_its_own_names_are_served(host, status):
    assert asyncio.run(in_memory().get("/health", headers={"Host": host})).status_code == status


def test_heavy_work_past_the_limit_is_refused_at_once_and_blocks_nothing():
    release, body = threading.Event(), {"points": [POINT | {"time": at(0)}]}

    def trace(*_):
        release.wait(60)
        return [], []

    async def check(client):
        asked = [client.post("/v1/trace", json=body) for _ in range(guard.MAX_HEAVY + 1)]
        answers = asyncio.as_completed(asked)
        refused = await next(answers)
        assert (refused.status_code, refused.headers["retry-after"]) == (429, "1")
        options = {"model": "unb3m", "lat": 45, "lon": 10, "height": 0, "date": "2024-02-08"}
        assert (await client.get("/v1/delay", params=options)).status_code == 200
        release.set()
        assert [(await answer).status_code for answer in answers] == [200] * guard.MAX_HEAVY
        assert (await client.post("/v1/trace", json=body)).status_code == 200

    asyncio.run(check(in_memory(trace=trace)))


def test_clients_do_not_learn_the_servers_folders():
    said = (
        "/srv/my data/a.rnx, line 3: 5 m/s is wrong. See docs/inputs.md or https://a.example/b/c."
    )
    assert without_folders(said) == said.removeprefix("/srv/my data/")


def test_a_sample_in_parts_keeps_the_warnings_of_each():
    def sample(points):
        (future := Future()).set_result((points, ["always", points[0]["time"]]))
        return future

    run = SimpleNamespace(sample=sample, about={"version": "1"})
    body = {"points": [POINT | {"time": at(hour)} for hour in range(3)]}
    answer = asyncio.run(in_memory(run=lambda _: nullcontext(run)).post("/v1/sample", json=body))
    assert answer.json()["warnings"] == ["always", at(0), at(2)]
