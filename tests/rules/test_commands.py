"""Rules as a user gives them: every command honours them or refuses them by name."""

import json

import pandas as pd
import pytest

import seqmodels as sm
from tests.support.cli import cli, write_json

TABLE = """id,revenue,weight,brand,ad,size,aisle
A,10,0.4,x,TRUE,1.50,1
B,7,0.9,x,false,2.0,1
C,4,1.2,y,true,,2
D,1,2.0,y,,2.0,2
"""
FLAGS = ("--model", "impatient", "--reach", "1,0.8", "--per-stage", 2)
SHOW_D = {"name": "show D", "sum": "shown", "where": {"id": "D"}, "at_least": 1}
CAP = {"sum": "shown", "at_most": 2}


@pytest.fixture
def table(tmp_path):
    (tmp_path / "products.csv").write_text(TABLE)
    return tmp_path / "products.csv"


@pytest.fixture
def rules(tmp_path):
    return write_json(tmp_path / "rules.json", [SHOW_D])


@pytest.fixture
def instance(table):
    document = {"model": "impatient", "reach": [1, 0.8], "products": table.name, "rules": [CAP]}
    return write_json(table.with_name("instance.json"), document)


def shown(stages):
    return sorted(product for stage in stages for product in stage)


def test_a_file_of_rules_joins_those_of_the_instance(instance, rules):
    assert shown(cli("solve", instance, "--json").json["stages"]) == ["A", "B"]
    assert shown(cli("solve", instance, "--rules", rules, "--json").json["stages"]) == ["B", "D"]
    for added in (None, iter([SHOW_D]), (sm.IfThen("A", "B"),)):
        assert sm.load(instance, rules=added).rules[0] == sm.Shown(at_most=2)


def test_the_file_of_rules_is_not_overwritten(instance, rules):
    outcome = cli("solve", instance, "--rules", rules, "--out", rules)
    assert outcome.status == 2 and "overwrite" in outcome.err
    assert json.loads(rules.read_text()) == [SHOW_D]


@pytest.mark.parametrize(
    ("rule", "told"),
    [
        ({"sum": "shown"}, "add at_least or at_most"),
        ({"sum": "show", "at_most": 1}, "sum: there is no sum of 'show'; did you mean 'shown'?"),
        ({"sum": "shown", "atmost": 1}, "did you mean 'at_most'?"),
        (CAP | {"at_least": 3}, "at_least is 3, above at_most of 2"),
        (CAP | {"where": {"brand": "z"}}, "where: no product has the brand 'z'; choose from x, y"),
        (CAP | {"where": {"size": "1.5"}}, "did you mean '1.50'?"),
        (CAP | {"where": {"size": {">": 1}}}, "where.size: values are matched, not compared"),
        (CAP | {"where": {"stage": 1}}, '"stages": [1]'),
        (CAP | {"stages": [3]}, "stages: there is no stage 3; give 1 to 2"),
        (CAP | {"times": "brand"}, "line 2 (id 'A'): brand is 'x'; give a finite number"),
        (CAP | {"times": "size"}, "line 4 (id 'C'): size is empty"),
        (CAP | {"each": "stages"}, "did you mean 'stage'?"),
        (CAP | {"each": "ad"}, "ad is empty; give every product a value"),
        ({"then": "A"}, "the key 'if' is missing"),
        ({"if": "A", "then": "a"}, "then: no product has the id 'a'; did you mean 'A'?"),
        ({"changes_from": ["A"], "at_most": 1}, "changes_from: give a list of ids for each stage"),
        ({"price": "A", "at_most": 1}, "add price_sensitivity and price_levels"),
    ],
)
def test_a_bad_rule_is_named_by_its_place_in_its_own_file(instance, tmp_path, rule, told):
    path = write_json(tmp_path / "bad.json", [SHOW_D, rule | {"name": "mine"}])
    outcome = cli("solve", instance, "--rules", path)
    assert (outcome.status, outcome.out) == (2, "")
    assert f"{path}: rules[1] ('mine'): " in outcome.err and told in outcome.err


@pytest.mark.parametrize(
    ("where", "selected"),
    [
        ({"ad": True}, "AC"),
        ({"ad": False}, "B"),
        ({"ad": None}, "D"),
        ({"size": 1.5}, "A"),
        ({"size": "1.50"}, "A"),
        ({"size": [2, ""]}, "BCD"),
        ({"aisle": 2.0, "size": 2}, "D"),
        ({"aisle": "1", "revenue": 7}, "B"),
    ],
)
def test_where_selects_alike_from_every_source(table, tmp_path, where, selected):
    frame = pd.read_csv(table)
    rows = json.loads(frame.to_json(orient="records"))
    rule = {"sum": "shown", "where": where, "at_most": 0}
    for products in (str(table), rows, frame, frame.convert_dtypes()):
        given = {"model": "impatient", "reach": [1], "products": products, "rules": [rule]}
        sm.save(problem := sm.load(given), tmp_path / "saved.json")
        again = sm.load(tmp_path / "saved.json")
        assert again.to_dict() == problem.to_dict()
        for each in (problem, again):
            assert "".join(p for p in "ABCD" if sm.evaluate(each, [[p]]).violation) == selected


def test_codes_that_are_equal_as_numbers_stay_apart():
    codes = {"1.1": "p", "1.10": "q", "007": "r"}
    rows = [{"id": p, "revenue": 1, "weight": 1, "code": code} for code, p in codes.items()]
    problem = sm.Problem(rows, sm.Impatient([1]), rules=[sm.Shown({"code": 1.1}, at_most=0)])
    assert problem.rules[0].where == {"code": ("1.1",)}
    assert [len(part.rules) for part in problem.split("code").values()] == [1, 0, 0]
    with pytest.raises(sm.InputError, match="no product has the code '7'"):
        problem.replace(rules=[sm.Shown({"code": 7}, at_most=0)])


def test_a_selection_of_nothing_has_no_row_for_each_value(table):
    rule = sm.Shown({"id": "A", "brand": "y"}, each="brand", at_least=1)
    problem = sm.load(table, model="impatient", reach=[1], rules=[rule])
    assert sm.solve(problem).revenue == sm.solve(problem.replace(rules=None)).revenue


def test_evaluate_reports_each_rule(instance, rules, tmp_path):
    layout = write_json(tmp_path / "layout.json", {"stages": [["A"], ["B"]]})
    outcome = cli("evaluate", instance, layout, "--rules", rules, "--json")
    found = [(r["name"], r["value"], r["holds"], r["binds"]) for r in outcome.json["rules"]]
    assert (outcome.status, found) == (
        1,
        [("rules[0]", 2, True, True), ("show D", 0, False, False)],
    )
    assert "broken" in cli("evaluate", instance, layout, "--rules", rules).out


def test_frontier_and_control_use_allowed_layouts_only(table, rules):
    points = cli("frontier", table, *FLAGS, "--rules", rules, "--json").json["points"]
    season = ("--periods", 6, "--stock", 1, "--json")
    layouts = cli("control", table, *FLAGS, "--rules", rules, *season).json["layouts"]
    assert len(points) > 1 and layouts == [point["stages"] for point in points]
    assert all("D" in shown(stages) for stages in layouts)


def test_what_cannot_honour_a_rule_names_it(instance, table, rules):
    outcome = cli("plan", table, *FLAGS[:4], "--arrivals", "1,1,1", "--rules", rules)
    assert outcome.status == 2 and "show D" in outcome.err
    outcome = cli("solve", instance, "--method", "dp")
    assert outcome.status == 2 and "rules[0]" in outcome.err


def test_export_writes_the_rules(table, rules, tmp_path):
    assert cli("export", table, tmp_path / "m.lp", *FLAGS, "--rules", rules).status == 0
    assert "rules(show" in (tmp_path / "m.lp").read_text()


def test_batches_take_the_rules(table, rules, instance):
    given = ("--rules", rules, "--method", "enumerate", "--workers", 1, "--json")
    results = cli("solve", table, *FLAGS, "--by", "brand", *given).json["results"]
    assert [shown(result["stages"]) for result in results] == [["A", "B"], ["C", "D"]]
    lines = instance.rename(instance.with_suffix(".jsonl"))
    assert shown(cli("solve", lines, *given).json["results"][0]["stages"]) == ["B", "D"]


def test_recommend_takes_rules_on_any_column(tmp_path):
    log = sm.generate("log", sessions=300, seed=1)
    sm.fit(log, "mnl", features=["price"]).save(tmp_path / "fit.json")
    (tmp_path / "p.csv").write_text("id,price,code\nA,30,1.1\nB,20,1.1\nC,0.1,1.10\n")
    rule = {"sum": "shown", "where": {"code": "1.1"}, "at_most": 1}
    given = ("--revenue", "price", "--rules", write_json(tmp_path / "r.json", [rule]), "--json")
    stages = cli("recommend", tmp_path / "fit.json", tmp_path / "p.csv", *given).json["stages"]
    assert len({"A", "B"} & set(shown(stages))) == 1
