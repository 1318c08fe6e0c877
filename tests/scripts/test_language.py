"""Scripts mean what Python means by them, and anything else is refused at its line and column."""

import datetime as dt
import math
import random
import re
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from covarisk import InputError, price
from covarisk.scripts.machine import FIRST_VARIABLE, advance
from covarisk.scripts.program import Program
from covarisk.scripts.syntax import Script
from tests.cases import book, scripted, small_market
from tests.properties import seeded

pytestmark = pytest.mark.filterwarnings("error")
PRICES = np.random.default_rng(0).choice([0.5, 1, 2, 3.25], (3, 2, 150))  # [dates, names, paths], with ties


class StoppedError(Exception):
    pass


def by_python(text, prices):
    """Whether it is alive, its cash and its state; or None if Python finds a fault."""

    def stop():
        raise StoppedError

    state, paid = {"a": 1.0, "b": 0.0}, []
    functions = {"exp": math.exp, "log": math.log, "sqrt": math.sqrt, "pay": paid.append, "stop": stop}
    for closes in prices:
        names = functions | state | {"S": closes.tolist()}
        try:
            exec(text, names)
        except StoppedError:
            return [0, sum(paid)]
        except (ZeroDivisionError, ValueError, NameError):
            return None
        state = {name: names[name] for name in state}
    return [1, sum(paid), *map(float, state.values())]


def by_machine(text, prices):
    program = Program([Script("script", text)], 2, ("a", "b"))
    rows = np.zeros((FIRST_VARIABLE + program.code.variables, prices.shape[2]))
    rows[[0, 2]] = 1
    steps = np.array([(date, *program.spans[0]) for date in range(len(prices))])
    return rows if advance(program.code, steps, np.ascontiguousarray(prices), rows)[0] < 0 else None


def random_number(pick, depth):
    if not depth:
        return pick.choice(["S[0]", "S[1]", "a", "b", "0", "1", "2", "0.5", "True"])
    form = pick.choice(
        [
            *("({} + {})", "({} - {})", "({} * {})", "({} / S[0])", "(S[1] / {})", "(-{})", "({} ** 2)"),
            *("({} < {} <= {})", "({} > {})", "({} >= {})", "({} == {})", "({} != {})", "(not {})"),
            *("({} and {})", "({} or {} or {})", "({} if {} else {})", "({} % 2)", "({} // 0.5)"),
            *("min({}, {}, {})", "max({}, {})", "abs({})", "sqrt(abs({}))", "(b and 1 / b)", "{}"),
        ]
    )
    return form.format(*(random_number(pick, pick.randrange(depth)) for _ in range(3)))


def random_lines(pick, depth):
    for _ in range(pick.randint(1, 3)):
        number = random_number(pick, 2)
        if depth and pick.random() < 0.5:
            for head in [f"if {number}:", f"elif {random_number(pick, 1)}:", "else:"][: pick.randint(1, 3)]:
                yield head
                yield from ("    " + line for line in random_lines(pick, depth - 1))
        else:
            forms = "a = {}", "b += {}", "a -= {}", "pay({})", "pay({})", "t = a; a = b; b = t", "stop()"
            yield pick.choice(forms[: None if depth < 2 else -1]).format(number)


def test_random_scripts_give_what_python_gives():
    pick, compared, refused = random.Random(1), 0, 0
    for _ in range(200):
        text = "\n".join(random_lines(pick, 2))
        code = compile(text, "script", "exec")
        expected = [by_python(code, PRICES[..., path]) for path in range(PRICES.shape[2])]
        sound = [path for path, result in enumerate(expected) if result is not None]
        if "/ 0)" in text or "/ (-0))" in text:  # refused as it is read
            continue
        if len(sound) < len(expected):
            refused += 1
            assert by_machine(text, PRICES) is None, text
        for path, found in zip(sound, by_machine(text, PRICES[..., sound]).T, strict=True):
            assert found[: len(expected[path])] == pytest.approx(expected[path], rel=1e-12, abs=1e-12), text
        compared += len(sound)
    assert compared > 15_000 and refused > 10


def test_functions_and_powers_are_accurate():
    found = by_machine("a = exp(S[0]) + log(S[1])\nb = S[0] ** -S[1]", PRICES[:1])
    np.testing.assert_allclose(found[2], np.exp(PRICES[0, 0]) + np.log(PRICES[0, 1]), rtol=1e-12)
    np.testing.assert_allclose(found[3], PRICES[0, 0] ** -PRICES[0, 1], rtol=1e-12)


@pytest.mark.parametrize(
    ("text", "place", "cause"),
    [
        ("x = 1\npay(x + strke)", (2, 9), "unknown name 'strke'"),
        ("import os", (1, 1), "an import"),
        ("pay(1)\nfor i in S:\n  pay(i)", (2, 1), "a loop"),
        ("while 1: pay(1)", (1, 1), "a loop"),
        ("pay(math.exp(1))", (1, 5), "an attribute"),
        ("pay(__import__(1))", (1, 5), "unknown name '__import__'"),
        ("pay(S[1])", (1, 5), r"the prices are S\[0\]$"),
        ("pay(S[-1])", (1, 5), "the prices are"),
        ("S[0] = 1", (1, 1), "cannot be assigned"),
        ("é = 1; pay(é / 0)", (1, 12), "division by zero"),
        ("pay(S[0] ^ 2)", (1, 5), r"a power is \*\*"),
        ("pay(1,000)", (1, 1), r"write pay\(x\)"),
        ("x = 1,5", (1, 5), "no commas"),
        ("x = pay(1)", (1, 5), "a statement of its own"),
        ("pay(max(S[0]))", (1, 5), r"write max\(x, y\)"),
        ("pay(1)\nS[0] == 1", (2, 1), "no effect"),
        ("if S[0] > 1\n  pay(1)", (1, 12), "expected ':'"),
        ("    x = 1\n    pay(y)", (2, 9), "unknown name 'y'"),
        ("pay('1')", (1, 5), "text is not allowed"),
        ("pay(1e999)", (1, 5), "past the limit"),
        ("# nothing", (1, 1), "empty"),
    ],
)
def test_a_bad_script_is_refused_at_its_line_and_column(text, place, cause):
    with pytest.raises(
        InputError, match=rf"events\[1\].script, line {place[0]}, column {place[1]}: .*{cause}"
    ):
        book(scripted((["2027-02-01"], "pay(1)"), (["2027-03-01"], text)))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x = max(S[0] - 100, 0)\npay(1 / x)", "line 2, column 5: there is a division by zero"),
        ("pay(2 + log(S[0] - 90))", "line 1, column 9: the log .* gives NaN"),
        ("pay(sqrt(100 - S[0]))", "line 1, column 5: the square root"),
        ("if S[0] > 100: x = 1\npay(x)", "line 2, column 5: x has not been set"),
        ("pay(exp(S[0]))", "line 1, column 1: the payment is NaN or too large"),
    ],
)
def test_a_fault_on_some_path_names_its_place_and_date(text, message):
    with pytest.raises(InputError, match=f"note: events\\[0\\].script, {message}.* on 2027-06-01"):
        price(small_market(), book(scripted((["2027-06-01"], text), id="note")), inner_paths=1000)


def test_a_guarded_division_is_no_fault():
    text = "x = max(S[0] - 100, 0)\nif x == 0: stop()\npay(x / x)"
    digital = {"type": "digital", "underlying": "X", "option": "call", "strike": 100, "expiry": "2027-06-01"}
    ours, exact = price(
        small_market(), book(scripted((["2027-06-01"], text)), digital | {"quantity": 1})
    ).positions
    assert ours.value == pytest.approx(exact.value, abs=1e-3)


DAILY = {"first": "2027-01-05", "last": "2032-01-05", "every_days": 1}


@pytest.mark.parametrize(
    ("terms", "limit"),
    [
        (scripted((["2027-06-01"], "pay(1)\n" * 600)), "limit of 4,000"),
        (scripted((["2027-06-01"], "pay(" + "-" * 3000 + "1)")), "more than 60 deep"),
        (scripted((["2027-06-01"], "pay(" + "1+" * 1900 + "1)")), "more than 60 deep"),
        (scripted((["2027-06-01"], "pay" + "(" * 1000 + ")" * 1000)), "too many nested"),
        (scripted((["2027-06-01"], "\n".join(f"x{i} = 1" for i in range(51)))), "limit of 50 variables"),
        (scripted((["2027-06-01"], "pay(1)"), state={f"x{i}": 1 for i in range(21)}), "at most 20"),
        (scripted((DAILY | {"last": "2199-01-01"}, "pay(1)")), "limit of 2,000"),
        (scripted((DAILY, "pay(S[0])\n" * 60)), "limit of 100,000"),
        (scripted((["2027-06-01"], "pay(1)"), underlyings=list("ABCDEFGHIJK")), "at most 10"),
        (scripted((["2027-06-01"], "pay(1)"), state={"min": 1}), "cannot use as a name"),
        (scripted((["2027-06-01"] * 2, "pay(1)")), "repeats 2027-06-01"),
        (scripted((["2027-06-01"], "x = 1")), "no script has pay"),
        (scripted((DAILY | {"every_days": 30}, "pay(1)")), "miss the last date: end at 2031-12-10"),
    ],
)
def test_limits_and_bad_terms_are_named(terms, limit):
    with pytest.raises(InputError, match=limit):
        book(terms)


@pytest.mark.parametrize(
    "spell", [lambda text: text.replace("\n", "\r\n"), lambda text: text.replace(" ", "\xa0")]
)
def test_a_pasted_script_is_the_same(spell):
    text = "\n  if S[0] > 1:  # it's up\n      a = 2\n  pay(a)\n"
    assert (by_machine(spell(text), PRICES) == by_machine("if S[0] > 1: a = 2\npay(a)", PRICES)).all()


WORDS = [
    *re.split(
        " ", "S[0] S[1] S a b x 0 1 2.5 1e400 1j 0x1f _ + - * / ** // % = += == < >= ( ) [ ] , : ; . #"
    ),
    *re.split(" ", "if elif else and or not in is for lambda pay( stop() min( log( None pass del := ..."),
    *("\n", "\n\t", "\n  ", *"\\@{}\0\ud800²'"),
]


@seeded
@given(st.lists(st.lists(st.sampled_from(WORDS), max_size=9).map("".join) | st.text(max_size=5), max_size=6))
def test_any_text_compiles_or_is_refused_at_a_place(pieces):
    try:
        by_machine(" ".join(pieces), PRICES[:1, :, :4])
    except InputError as error:
        assert re.match(r"script, line \d+, column \d+: ", str(error))


def test_damaged_scripts_compile_or_are_refused():
    pick, compiled = random.Random(2), 0
    for _ in range(1500):
        text = "\n".join(random_lines(pick, 1))
        cut = pick.randrange(len(text))
        with suppress(InputError):
            by_machine(text[:cut] + pick.choice(WORDS) + text[cut + pick.randrange(3) :], PRICES[:1, :, :4])
            compiled += 1
    assert 30 < compiled < 1000


def test_a_range_of_dates_is_its_weekdays_or_its_steps():
    span = {"first": "2027-01-08", "last": "2027-01-12"}
    for dates, days in (span, (8, 11, 12)), (span | {"every_days": 2}, (8, 10, 12)):
        assert book(scripted((dates, "pay(1)"))).positions[0].events[0].days == tuple(
            dt.date(2027, 1, day) for day in days
        )


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        ("if S[0] < 90: hitt = 1\npay(hit)", "misspelt: hitt at events[0].script, line 1, column 15"),
        ("stop()\npay(1)", "Nothing after stop() runs, as at events[0].script, line 2"),
    ],
)
def test_a_likely_slip_is_warned_of(text, warning):
    (found,) = price(small_market(), book(scripted(("2027-06-01", text), state={"hit": 0}))).warnings
    assert warning in found
