import json
import os
import subprocess

import pytest

from tests.service.harness import worker_thread
from tests.test_docs import ROOT, blocks


@pytest.mark.parametrize("stack", ["embedded"], indirect=True)
def test_the_curl_example_gives_the_figure_that_it_promises(empty_desk):
    script = blocks("README.md", "sh")[1].replace("http://127.0.0.1:8000", str(empty_desk.http.base_url))
    with worker_thread(empty_desk.service):
        printed = subprocess.check_output(
            ["sh", "-ec", script], cwd=ROOT, env=os.environ | {"no_proxy": "127.0.0.1"}, text=True
        )
    answer = json.loads(printed[printed.rindex('{"run_id"') :])
    assert answer["covar"] == pytest.approx(264.7, abs=5 * answer["standard_error"])
