import csv
import io

import pytest

from covarisk.core.csv_text import csv_text


@pytest.mark.parametrize(
    "text", ["=1+1", "+1", "-1+A1", "@SUM(A1)", " =1", "\t=1", "\r=1", "＝1", "a;=1", '"=1', "a\n=1"]
)
@pytest.mark.parametrize("separator", ",;\t")
def test_text_never_starts_a_formula(text, separator):
    rows = csv.reader(io.StringIO(csv_text([{"first": 1, text: text}]), newline=""), delimiter=separator)
    assert not any(cell.strip().startswith(tuple("=+-@＝")) for row in rows for cell in row)


def test_numbers_plain_text_and_gaps_stay_as_they_are():
    rows = [{"id": "BRK-B, Inc", "loss": -1.5}, {"id": "x", "flag": True, "list": [1]}]
    assert csv_text(rows) == 'id,loss,flag,list\r\n"BRK-B, Inc",-1.5,,\r\nx,,true,[1]\r\n'
