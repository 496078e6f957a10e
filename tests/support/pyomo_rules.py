"""An instance's rules written as a user would write them in Pyomo."""

import pyomo.environ as pyo

import seqmodels as sm


def can_be_written(instance):
    """`purchase` has no stage, so a rule on the sales of some stages has no such form."""
    rules = [rule for rule in instance.get("rules", ()) if rule.get("sum") == "sales"]
    return not any("stages" in rule or rule.get("each") == "stage" for rule in rules)


def formulation_with_rules(instance, formulation="strong"):
    """The Formulation of the instance without its `rules`, which become model.rule_0, ..."""
    assert can_be_written(instance)
    built = sm.formulate(sm.load({k: v for k, v in instance.items() if k != "rules"}), formulation)
    for number, rule in enumerate(instance.get("rules", ())):
        bodies = _bodies(built.model, instance["products"], rule)
        least, most = (0, None) if "if" in rule else (rule.get("at_least"), rule.get("at_most"))
        built.model.add_component(f"rule_{number}", rows := pyo.Constraint(list(bodies)))
        for label, body in bodies.items():
            rows[label] = (least, body, most)
    return built


def _bodies(model, products, rule):
    def shown(product, stages=model.stages):
        return sum(model.show[product, k] for k in stages)

    if "if" in rule:
        return {"all": shown(rule["then"]) - shown(rule["if"])}
    if "changes_from" in rule:
        home = {i: k for k, stage in enumerate(rule["changes_from"], 1) for i in stage}
        moved = sum(1 - model.show[i, k] for i, k in home.items())
        return {"all": moved + sum(shown(i) for i in model.products if i not in home)}
    chosen = products
    for column, values in rule.get("where", {}).items():
        values = [str(value) for value in (values if isinstance(values, list) else [values])]
        chosen = [row for row in chosen if str(row[column]) in values]

    def total(rows, stages):
        def term(i):
            return model.purchase[i] if rule["sum"] == "sales" else shown(i, stages)

        nothing = 0 * model.show[products[0]["id"], 1]
        return sum((row.get(rule.get("times"), 1) * term(row["id"]) for row in rows), nothing)

    stages, each = sorted(set(rule.get("stages", model.stages))), rule.get("each")
    if each is None:
        return {"all": total(chosen, stages)}
    if each == "stage":
        return {k: total(chosen, [k]) for k in stages}
    values = dict.fromkeys(row[each] for row in chosen)
    return {value: total([row for row in chosen if row[each] == value], stages) for value in values}
