import itertools
import math
import re
import shutil
import subprocess

import pytest
from support import exact

import depend as dp

TIME = "<system-mission-time/>"


def numbers(*values):
    return "".join(f'<float value="{value}"/>' for value in values)


def event(name, law):
    return f'<define-basic-event name="{name}">{law}</define-basic-event>\n'


def uses(names):
    return "".join(f'<event name="{name}"/>' for name in names)


def document(formula, rest):
    gate = f'<define-gate name="top">{formula}</define-gate>\n'
    return f'<opsa-mef>\n<define-fault-tree name="t">\n{gate}{rest}</define-fault-tree></opsa-mef>'


@pytest.fixture
def read(tmp_path):
    def reader(text, **constants):
        (path := tmp_path / "tree.xml").write_text(text)
        return dp.read_model(path, **constants)

    return reader


CHANCES = {"a": 0.1, "b": 0.25, "c": 0.6}
ABC = "".join(event(name, numbers(chance)) for name, chance in CHANCES.items())


@pytest.mark.parametrize(
    ("formula", "holds"),
    [
        (f"<nand>{uses('abc')}</nand>", lambda a, b, c: not (a and b and c)),
        (f"<nor>{uses('abc')}</nor>", lambda a, b, c: not (a or b or c)),
        (f"<xor>{uses('abc')}</xor>", lambda a, b, c: (a + b + c) % 2),
        (f"<iff>{uses('ab')}</iff>", lambda a, b, c: a == b),
        (f"<imply>{uses('ab')}</imply>", lambda a, b, c: b or not a),
        (f'<atleast min="2">{uses("abc")}</atleast>', lambda a, b, c: a + b + c >= 2),
        (f'<cardinality min="1" max="2">{uses("abc")}</cardinality>', lambda *x: 1 <= sum(x) <= 2),
        (f"<and>{uses('aa')}<not><or>{uses('bc')}</or></not></and>", lambda a, b, c: a > b + c),
        (f'<or>{uses("a")}<constant value="true"/></or>', lambda *_: True),
        (f"<and>{uses('a')}<not>{uses('a')}</not></and>", lambda *_: False),
        (uses("c"), lambda a, b, c: c),
    ],
)
def test_each_gate_by_its_truth_table(read, formula, holds):
    truth = sum(
        math.prod(p if x else 1 - p for p, x in zip(CHANCES.values(), state))
        for state in itertools.product((0, 1), repeat=3)
        if holds(*state)
    )
    tree = read(document(formula, ABC))
    assert (
        dp.solve(tree, "unreliability")
        == dp.solve(tree, "unreliability", horizon=9)
        == exact(truth)
    )
    assert dp.cut_sets(tree).probability == exact(truth)
    found = dp.estimate(tree, "unreliability", budget=1 if truth == 0 else 60)
    assert abs(found.value - truth) <= 4 * found.stderr + 1e-12


def test_house_events_parameters_and_a_chosen_top(read):
    rest = (
        '<define-house-event name="on"><constant value="false"/></define-house-event>'
        f'<define-parameter name="p"><label>a <b/>note</label>'
        f'<mul>{numbers(2)}<parameter name="q"/></mul></define-parameter>'
        f'<define-parameter name="q">{numbers(0.1)}</define-parameter>'
    ) + event("a", '<parameter name="p"/>')
    text = document(f"<and>{uses(['a', 'on'])}</and>", rest)
    assert dp.solve(read(text), "unreliability") == 0
    assert dp.solve(read(text, on=True, q=0.2), "unreliability") == exact(0.4)
    two = document(uses("a"), f'<define-gate name="other">{uses("b")}</define-gate>{ABC}')
    assert dp.solve(read(two, top="other"), "unreliability") == exact(0.25)
    with pytest.raises(dp.InputError, match="2 top gates"):
        read(two)


LAWS = {
    "exponential": f"<exponential>{numbers(1e-3)}{TIME}</exponential>",
    "fixed time": f"<exponential>{numbers(1e-3, 24)}</exponential>",
    "repaired": f"<GLM>{numbers(0.01, 1e-3, 0.02)}{TIME}</GLM>",
    "Weibull": f"<Weibull>{numbers(900, 2.5, 100)}{TIME}</Weibull>",
    "tested": f"<periodic-test>{numbers(1e-3, 120, 50)}{TIME}</periodic-test>",
    "tested and repaired": f"<periodic-test>{numbers(1e-3, 0.05, 120, 50)}{TIME}</periodic-test>",
}


def common_cause(law):
    members = "".join(f'<basic-event name="{name}"/>' for name in "abc")
    return (
        f'<define-CCF-group name="g" model="beta-factor"><members>{members}</members>'
        f"<distribution>{law}</distribution><factor>{numbers(0.1)}</factor></define-CCF-group>"
    )


@pytest.mark.skipif(not shutil.which("scram"), reason="SCRAM is not installed")
@pytest.mark.parametrize(
    "rest",
    [
        *("".join(event(name, law) for name in "abc") for law in LAWS.values()),
        *(common_cause(LAWS[name]) for name in ("exponential", "fixed time", "Weibull", "tested")),
    ],
    ids=[*LAWS, *(f"common cause {k}" for k in range(4))],
)
def test_laws_and_common_causes_as_scram_has_them(read, tmp_path, rest):
    tree = read(document(f'<atleast min="2">{uses("abc")}</atleast>', rest))
    command = [
        "scram",
        "--probability",
        "true",
        "--ccf",
        "true",
        "--mission-time",
        "500",
        tmp_path / "tree.xml",
    ]
    report = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    theirs = float(re.search(r'<sum-of-products[^>]* probability="([^"]+)"', report)[1])
    assert dp.solve(tree, "point_unavailability", horizon=500) == exact(theirs, 2e-5)


def test_the_mean_unavailability_of_many_tested_events(read):
    names = [f"e{k}" for k in range(40)]
    law = f"<periodic-test>{numbers(1e-4, 100, 100)}{TIME}</periodic-test>"
    tree = read(document(f"<or>{uses(names)}</or>", "".join(event(name, law) for name in names)))
    truth = 1 + math.expm1(-0.4) / 0.4
    assert dp.solve(tree, "interval_unavailability", horizon=1000) == exact(truth)
    assert dp.solve(tree, "unavailability") == exact(truth)


BOMB = '<!DOCTYPE x [<!ENTITY a "aaaa"><!ENTITY b "&a;&a;">]>'


@pytest.mark.parametrize(
    ("text", "said"),
    [
        (BOMB + document(uses("a"), ABC), "line 1: XML entities"),
        ('<!DOCTYPE x SYSTEM "other.dtd">' + document(uses("a"), ABC), "XML entities"),
        (document("<not>" * 200 + uses("a") + "</not>" * 200, ABC), "line 3: .*nested over 100"),
        (document(uses("a"), ABC)[:-3], "not well-formed"),
        ("<html/>", "not Open-PSA"),
        (document(uses("z"), ABC), "line 3: the event 'z' is not defined"),
        (document(uses(["top"]), ABC), "line 3: 'top' is defined in terms of itself"),
        (document('<gate name="a"/>', ABC), "the gate 'a' is not defined"),
        (document(f"<maybe>{uses('a')}</maybe>", ABC), "line 3: <maybe> is not supported"),
        (document(uses("a"), event("a", numbers(1.5))), "line 4: .*between 0 and 1"),
        (document(uses("a"), event("a", numbers("x"))), "line 4: a value cannot"),
        (document(uses("a"), event("a", "")), "line 4: .*needs one formula or value"),
        (
            document(uses("a"), event("a", f"<uniform-deviate>{numbers(0, 1)}</uniform-deviate>")),
            "<uniform-deviate> is not",
        ),
        (
            document(uses("a"), event("a", f"<mul>{numbers(1e-6)}{TIME}</mul>")),
            "system-mission-time",
        ),
        (
            document(uses("a"), ABC + '<define-substitution name="s"/>'),
            "line 7: <define-substitution> is not",
        ),
        (
            document(uses("a"), common_cause(numbers(0.1)).replace("beta-factor", "MGL")),
            "'MGL' is not",
        ),
    ],
)
def test_refusals(read, text, said):
    with pytest.raises(dp.InputError, match=said):
        read(text)
