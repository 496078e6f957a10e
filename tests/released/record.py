"""Writes the files that later versions must open: `python tests/released/record.py FOLDER`.

Run it from the root of a checkout of the release, with that checkout on PYTHONPATH. `files/` came
from release 0.1.0 (commit b01c028) and is never rewritten. All its data are synthetic.
"""

import inspect
import json
import re
import sys
from pathlib import Path

import numpy as np
import surface

import seqmodels as sm

IDS = ["A", "B", "007", "red hat", "É", "F"]
REACH = {"reach": [1, 0.8, 0.5]}
EVERY_LIMIT = {
    "per_stage": [2, 2, 1],
    "total": 4,
    "space": 7.5,
    "groups": [{"by": "brand", "per_stage": 1, "total": 2}],
    "require": ["F"],
    "pin": {"B": 2},
}
MODELS = {
    "impatient": {"model": "impatient", **REACH, "outside_weight": 1.5, "volume_bonus": 0.5},
    "framing": {"model": "framing", **REACH, "outside_weight": [1, 1.2, 1.5]},
    "positions": {"model": "framing", **REACH, "position_factors": [[1, 0.8], [0.9, 0.7], [0.6]]},
    "cascade": {"model": "cascade", "slots": 3},
    "exposure": {
        "model": "exposure",
        "stages": 3,
        "max_exposures": 2,
        "decay": 0.6,
        "patience": {"distribution": "exponential", "mean": 3},
    },
    "mixture": {
        "model": "mixture",
        "segments": [
            {"share": 0.6, "model": "impatient", **REACH, "outside_weight": 2},
            {"share": 0.4, "model": "framing", "reach": [1, 0.5], "weight_column": "weight_2"},
        ],
    },
}
# Attributes that the manual mentions only where it explains the source.
INTERNAL = ("market", "table_path", "audiences", "shape")
# The kind of argument, and an instance on which it improves on the ceiling.
PROOFS = [
    ("frontier", "impatient-limits"),
    ("frontier", "mixture-limits"),
    ("frontier", "positions"),
    ("lp", "impatient-limits"),
    ("lp", "framing-limits"),
    ("lp", "cascade-limits"),
    ("lp", "exposure-uniform"),
    ("lp", "mixture-limits"),
    ("lp", "levels-framing"),
    ("planes", "framing-limits"),
    ("planes", "mixed-mnl"),
    ("arcs", "impatient-limits"),
    ("arcs", "exposure-limits"),
    ("lists", "cascade-limits"),
    ("tangent", "prices-impatient"),
    ("tangent", "layout-impatient"),
    ("boxes", "layout-framing"),
    ("boxes", "layout-cascade"),
    ("auto", "prices-framing"),
    ("auto", "prices-cascade"),
    ("auto", "levels-impatient"),
    ("auto", "infeasible"),
    ("contradiction", "crowded"),
]


def products(priced=False):
    rng = np.random.default_rng(1)
    rows = []
    for number, name in enumerate(IDS):
        a, b, c, d, e = rng.random(5).round(2).tolist()
        value = {"utility": 1 + 2 * a, "cost": 4 * b} if priced else {}
        value = value or {"revenue": 4 + 8 * a, "weight": 0.2 + b, "weight_2": 0.1 + 0.5 * b * c}
        other = {"space": 1 + c, "continuation": 0.5 + d / 2, "effort": 0.5 + e}
        numbers = {key: round(number, 3) for key, number in (value | other).items()}
        rows.append({"id": name, "brand": "xyz"[number % 3], **numbers})
    return rows


def instances():
    for name, model in MODELS.items():
        rows = products()
        if name == "exposure":
            rows = [{key: row[key] for key in row if key != "weight_2"} for row in rows]
        limits = dict(EVERY_LIMIT)
        if name in ("cascade", "positions"):
            del limits["per_stage"]
        yield name, {**model, "products": rows}
        yield f"{name}-limits", {**model, "products": rows, "limits": limits}
    fixed = {"products": products(), "limits": {"per_stage": 2}}
    repeats = {"model": "exposure", "stages": 2, "max_exposures": 2, **fixed}
    yield "exposure-uniform", {**repeats, "patience": {"distribution": "uniform", "max": 5}}
    discrete = {"distribution": "discrete", "values": [1, 3], "probabilities": [0.4, 0.6]}
    yield "exposure-discrete", {**repeats, "patience": discrete}
    segment = {"share": 0.5, "model": "framing", "reach": [1]}
    segments = [segment, {**segment, "weight_column": "weight_2"}]
    yield "mixed-mnl", {"model": "mixture", "segments": segments, **fixed}
    crowded = {"require": IDS[:4], "total": 5, "space": 3}
    yield "infeasible", {**MODELS["impatient"], "products": products(), "limits": crowded}
    crowded = {"require": IDS[:4], "per_stage": 1}
    yield "crowded", {**MODELS["framing"], "products": products(), "limits": crowded}
    for name in ("impatient", "framing", "cascade"):
        stages = {"slots": 2} if name == "cascade" else {"reach": [1, 0.7]}
        priced = {"model": name, **stages, "price_sensitivity": 0.4, "products": products(True)[:4]}
        limits = {} if name == "cascade" else {"limits": {"per_stage": 1}}
        layout = [["A"], ["007"]] if name == "cascade" else [["A", "B"], ["007"]]
        yield f"prices-{name}", priced | limits
        yield f"layout-{name}", priced | {"layout": layout}
        yield f"levels-{name}", priced | limits | {"price_levels": [5, 7]}


def record_solutions(out, problems):
    for name, problem in problems.items():
        sm.save(problem, out / "instances" / f"{name}.json")
        sm.solve(problem, gap=1e-7).save(out / "results" / f"{name}.json")
    for kind, name in PROOFS:
        proof = sm.bound(problems[name], kind=kind, gap=2e-3, time_limit=20).certificate
        proof.save(out / "certificates" / f"{name}.{kind}.json")
    hasty = sm.bound(problems["impatient"], time_limit=1e-6).certificate
    hasty.save(out / "certificates" / "impatient.ceiling.json")
    formulation = sm.formulate(problems["framing-limits"])
    surface.add_rules(formulation.model)
    sm.bound(formulation, gap=1e-3).certificate.save(out / "added-rules.json")


def record_fits(out):
    table = "id,price,rating,brand,position\nA,40,4.5,A,2\nB,25,,B,1\nC,60,4.8,C,\nD,30,3.1,A,3\n"
    (out / "fits" / "products.csv").write_text(table)
    for model in ("mnl", "impatient", "framing", "cascade"):
        log = sm.generate("log", seed=1, model=model, sessions=400)
        log.loc[::17, "rating"] = None
        options = {"continuation_features": ["rating"]} if model == "cascade" else {"page_size": 5}
        features = ["price", "rating", "brand"]
        fitted = sm.fit(log, model, features=features, missing="indicator", **options)
        fitted.save(out / "fits" / f"{model}.json")
        problem = fitted.problem(out / "fits" / "products.csv", revenue="price")
        sm.save(problem, out / "fits" / f"{model}.problem.json")


def record_comparison(out, problems):
    folder = out / "comparison"
    sm.compare({"impatient": problems["impatient"]}, ["exact", "mip"], out=folder, **surface.RUNS)
    (folder / "report.html").unlink()  # a view, which every command draws anew
    machine = json.loads((folder / "runs.jsonl").read_text().splitlines()[0])
    for path in folder.iterdir():
        text = path.read_text().replace(machine["platform"], "Linux")
        path.write_text(text.replace(machine["cpu"], "x86-64"))


def record_manual(out):
    pages = [Path("README.md"), *sorted(Path("docs").rglob("*.md"))]
    for page in pages:
        found = re.findall(r"^```(?:python|sh)\n.*?^```\n", page.read_text(), re.S | re.M)
        if any(re.search(r"^(```python|seqmodels )", block, re.M) for block in found):
            (out / "manual" / page.name).write_text("\n".join(found))


def record_interface(out, problems):
    manual = "".join(page.read_text() for page in Path("docs").rglob("*.md"))
    signatures, attributes = {}, {}
    for name, value in surface.public_names().items():
        signatures[name] = surface.parameters(value)
        if inspect.isclass(value):
            named = [
                n for n in sorted(surface.attributes(value)) if re.search(rf"[`.]{n}\b", manual)
            ]
            attributes[name] = [n for n in named if n not in INTERNAL]
            for member in attributes[name]:
                if inspect.isfunction(method := getattr(value, member, None)):
                    signatures[f"{name}.{member}"] = surface.parameters(method)
    built = {}
    for name, problem in problems.items():
        for variant in surface.VARIANTS:
            try:
                built[f"{name} {variant}"] = surface.components(
                    sm.formulate(problem, variant).model
                )
            except sm.InputError:
                continue
    for title, table in {
        "signatures": signatures,
        "attributes": attributes,
        "commands": surface.command_line(),
        "components": built,
    }.items():
        lines = ",\n".join(f"{json.dumps(key)}: {json.dumps(table[key])}" for key in table)
        (out / f"{title}.json").write_text(f"{{\n{lines}\n}}\n")


def main(out):
    for folder in ("instances", "results", "certificates", "fits", "manual"):
        (out / folder).mkdir(parents=True)
    problems = {name: sm.load({"format": 1, **keys}) for name, keys in instances()}
    record_interface(out, problems)
    record_manual(out)
    record_fits(out)
    record_comparison(out, problems)
    record_solutions(out, problems)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
