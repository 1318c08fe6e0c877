"""The API behind nginx, and as load balancers probe it."""

from urllib.parse import urljoin

import httpx
import pytest

from tests.production.fixtures import embedded_only
from tests.production.proxies import nginx
from tests.service.harness import ok, refused, sign_in

pytestmark = embedded_only


def test_a_proxys_visitors_are_refused_until_there_are_tokens(desk, tmp_path):
    with (
        nginx(tmp_path, f"location / {{ proxy_pass {desk.http.base_url}; }}") as url,
        httpx.Client(base_url=url, trust_env=False) as visitor,
    ):
        for response in visitor.get("/portfolios"), visitor.post("/models/prune", json={"keep": 0}):
            assert "covarisk token create" in refused(response, 403)
        secret = sign_in(desk, "ann", "reader")
        assert refused(visitor.get("/portfolios"), 401)
        ok(visitor.get("/portfolios", headers={"authorization": f"Bearer {secret}"}))


def test_any_forwarding_header_shows_a_proxy(empty_desk):
    for name in "Forwarded", "X-Forwarded-For", "X-Forwarded-Host", "X-Real-IP", "Via":
        assert "proxy" in refused(empty_desk.http.get("/markets", headers={name: "127.0.0.1"}), 403)


@pytest.mark.parametrize("host", ["$proxy_host", "$http_host"])
def test_locations_keep_the_proxys_path(desk, tmp_path, host):
    headers = {"authorization": f"Bearer {sign_in(desk, 'ann', 'trainer')}"}
    location = f"location /risk/ {{ proxy_pass {desk.http.base_url}/; proxy_set_header Host {host}; }}"
    with nginx(tmp_path, location) as url, httpx.Client(headers=headers, trust_env=False) as visitor:
        accepted = visitor.post(f"{url}/risk/train", json={"portfolio": "a"})
        assert ok(visitor.get(urljoin(str(accepted.url), accepted.headers["location"])))["status"] == "queued"
        moved = visitor.get(f"{url}/risk/portfolios/a/?revision=1", follow_redirects=True)
        assert (moved.status_code, moved.url) == (200, f"{url}/risk/portfolios/a?revision=1")


def test_head_is_get_without_the_body(desk):
    for path in "/health", "/", "/docs", "/portfolios/a", "/markets?format=csv", "/portfolios/none":
        head, get = desk.http.head(path), desk.http.get(path)
        assert (head.status_code, head.content) == (get.status_code, b"")
        assert int(head.headers["content-length"]) == len(get.content)
    sign_in(desk, "ann", "reader")
    assert desk.http.head("/portfolios/a", headers={"authorization": ""}).status_code == 401
