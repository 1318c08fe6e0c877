"""The pages behind the manual's nginx block, which serves them under a path."""

import re

from playwright.sync_api import expect

from tests.production.parts import ROOT
from tests.production.proxies import nginx
from tests.service.harness import sign_in


def test_the_dashboard_and_the_api_page_work_under_a_path(browser, empty_desk, tmp_path):
    secret = sign_in(empty_desk, "ann", "admin")
    [block] = re.findall(r"```nginx\n(.*?)```", (ROOT / "docs" / "operations.md").read_text(), re.DOTALL)
    block = block.replace("http://127.0.0.1:8000", str(empty_desk.http.base_url).rstrip("/"))
    headers = {"Authorization": f"Bearer {secret}"}
    with nginx(tmp_path, block) as url, browser.new_context(extra_http_headers=headers) as context:
        page, failed = context.new_page(), []
        page.on("response", lambda response: response.status < 400 or failed.append(response.url))
        with page.expect_response(f"{url}/risk/overview"):
            page.goto(f"{url}/risk")
        expect(page.locator("#session")).to_contain_text("ann")

        page.goto(f"{url}/risk/docs#/operations/health")
        assert failed == []
        page.get_by_role("button", name="Try it out").click()
        with page.expect_response(f"{url}/risk/health"):
            page.get_by_role("button", name="Execute").click()
        assert failed == []
