"""The rules of a result or an evaluation in words, a line for each."""

from collections.abc import Sequence

from seqmodels.problem.standing import Standing
from seqmodels.report.numbers import MISSING, amount

_MOST_RULES = 30
_MOST_LABELS = 3


def rule_lines(rules: Sequence[Standing]) -> list[list[str]]:
    """A table with its headings. Of very many rules, those that are broken or bind are kept."""
    if not rules:
        return []
    has_costs = any("cost" in rule for rule in rules)
    kept = rules
    if len(rules) > _MOST_RULES:
        kept = sorted(rules, key=lambda rule: (rule["holds"], not rule["binds"]))[:_MOST_RULES]
    lines = [["rule", "value", "allowed", "status", "cost"]]
    for rule in kept:
        lines.append([rule["name"], _value(rule), _allowed(rule), _status(rule), _cost(rule)])
    if len(kept) < len(rules):
        lines.append([f"({len(rules) - len(kept):,} more)", "", "", "", ""])
    return lines if has_costs else [line[:-1] for line in lines]


def conflict_text(names: Sequence[str]) -> str:
    listed = list(names[:_MOST_RULES])
    if len(listed) < len(names):
        listed.append(f"{len(names) - len(listed):,} more")
    if len(listed) == 1:
        return f"{listed[0]} cannot hold"
    return f"{', '.join(listed[:-1])} and {listed[-1]} cannot hold together"


def _value(rule: Standing) -> str:
    values = [row["value"] for row in rule.get("rows", [rule]) if row["value"] is not None]
    return _span(min(values), max(values)) if values else MISSING


def _span(low: float, high: float, digits: int = 6) -> str:
    return " to ".join(dict.fromkeys([amount(low, digits), amount(high, digits)]))


def _allowed(rule: Standing) -> str:
    least, most = rule["at_least"], rule["at_most"]
    if len({(row["at_least"], row["at_most"]) for row in rule.get("rows", ())}) > 1:
        return "varies"
    if least is None:
        return MISSING if most is None else f"at most {amount(most)}"
    return f"at least {amount(least)}" if most is None else _span(least, most)


def _status(rule: Standing) -> str:
    if rule["holds"] and not rule["binds"]:
        return "does not apply" if rule["slack"] is None else f"slack {amount(rule['slack'], 3)}"
    word, rows = "binds" if rule["holds"] else "broken", rule.get("rows")
    if not rows:
        return word
    labels = [row["label"] for row in rows if (row["binds"] if rule["holds"] else not row["holds"])]
    named = "; ".join(labels[:_MOST_LABELS]) + ("; ..." if len(labels) > _MOST_LABELS else "")
    return f"{word} in {len(labels):,} of {len(rows):,} ({named})"


def _cost(rule: Standing) -> str:
    if "cost" not in rule:
        return ""
    if rule["cost"]["value"] is not None:
        return amount(rule["cost"]["value"], 4)
    least, most = rule["cost"]["at_least"], rule["cost"]["at_most"]
    if most is None:
        return f"at least {amount(least, 4)}" if least else "unknown"
    return _span(least, most, 4)
