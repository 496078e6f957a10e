"""A formulation prints as its algebra."""

import pyomo.environ as pyo
import pytest
from matplotlib.mathtext import MathTextParser

import seqmodels as sm
from tests.mip import own
from tests.support.cases import DATA
from tests.support.cli import cli


def lines(formulation):
    return [" ".join(line.split()) for line in repr(formulation).splitlines()]


def assert_typesets(formulation, *names):
    _, *rows, _ = formulation._repr_latex_().splitlines()
    parser = MathTextParser("path")
    chosen = [row for row in rows if any(name in row for name in names)]
    assert len(chosen) >= len(names)
    for row in chosen:
        cells = row.removesuffix(r" \\").replace(r"\&", "").split("&")
        assert len(cells) == 3
        parser.parse("$" + " ".join(cells).replace(r"\$", "") + "$")


@pytest.mark.parametrize("file", ["impatient", "cascade", "exposure", "mixture", "pricing_levels"])
def test_every_row_is_counted_in_a_family_that_has_its_algebra(file):
    formulation = sm.formulate(sm.load(DATA / f"{file}.json"))
    sections, parts = formulation.algebra().sections, formulation.parts()
    for kind, counts in parts.items():
        assert sum(line.size for line in sections[kind]) == sum(counts.values())
    assert all("=" in line.algebra for line in sections["constraints"] + sections["cuts"])
    assert len(repr(formulation)) < 7000


def test_the_command_prints_one_line_for_a_family():
    out = cli("formulate", DATA / "impatient.json").out
    (line,) = [line for line in out.splitlines() if " per_stage " in line]
    assert line.split() == ["3", "per_stage", "sum_i", "show[i,k]", "<=", "capacity[k]"]


def test_rules_and_a_users_rows_print_in_short():
    ids = ["A", "B", "C", "D", "50% {off}\\ & $\x1b"]
    rows = {"id": ids, "revenue": [5, 4, 3, 2, 1], "weight": [1] * 5}
    rules = [sm.Shown(times="revenue", each="stage", at_most=9, name="budget"), sm.IfThen("A", "B")]
    formulation = sm.formulate(sm.Problem(rows, sm.Impatient(reach=[1, 0.5]), rules=rules))
    model = formulation.model
    model.apart = pyo.Constraint(expr=model.show["A", 1] + 2 * model.show[ids[4], 1] <= 1)
    model.volume = pyo.Constraint(expr=sum(model.purchase.values()) >= 0.25)
    model.pair = pyo.Constraint(expr=model.show["A", 1] * model.show["B", 2] == 0)
    model.told = pyo.Constraint(expr=model.show["C", 2] == 0, doc="show[C,m] = 0")
    assert {
        "2 rules[budget] sum_i c[i] show[i,1] <= 9",
        f"1 apart show[A,1] + 2 show[{ids[4]!r},1] <= 1",
        "1 volume sum_i purchase[i] >= 0.25",
        "1 pair (show[A,1]) (show[B,2]) = 0",
        "1 told show[C,m] = 0",
    } <= set(lines(formulation))
    assert_typesets(formulation, "budget", "apart", "pair", "tangent", "share")


def test_an_own_formulation_prints():
    formulation = sm.formulate(sm.load(DATA / "framing.json"), own.build)
    assert "3 view.balance sum_i c[i] times[i] + share[1] = 1" in lines(formulation)
