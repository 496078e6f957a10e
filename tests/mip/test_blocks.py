"""Strengthening blocks, switched one by one."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

import seqmodels as sm
from formulations.blocks import textbook
from formulations.strengthening import STRONG
from tests.support.cases import DATA
from tests.support.cli import cli
from tests.support.oracle import assert_optimal, optimum
from tests.support.profiles import examples
from tests.support.strategies import ruled_instances


def relaxation(problem, formulation):
    return sm.solve(problem, "lp", formulation=formulation, warm_start=False).bound


@examples(8)
@given(ruled_instances(max_products=4), st.sets(st.sampled_from(STRONG)))
def test_any_set_of_blocks_keeps_the_optimum(instance, blocks):
    problem, name = sm.load(instance), "+".join(["textbook", *sorted(blocks)])
    result = sm.solve(problem, "mip", formulation=name, warm_start=False, time_limit=300)
    assert_optimal(result, optimum(problem))


@pytest.mark.parametrize(
    ("block", "file"),
    [
        ("bounds", "framing"),
        ("flow", "impatient"),
        ("reach", "cascade"),
        ("rlt", "framing"),
        ("chains", "impatient"),
        ("saturation", "impatient"),
    ],
)
def test_each_block_tightens_the_textbook_relaxation(block, file):
    problem = sm.load(DATA / f"{file}.json")
    weak, helped, strong = (
        relaxation(problem, name) for name in ("textbook", f"textbook+{block}", "strong")
    )
    assert weak * (1 - 1e-4) > helped >= strong * (1 - 1e-7)


def test_names_and_functions_switch_the_same_blocks():
    problem = sm.load(DATA / "impatient.json")

    def parts(formulation):
        return sm.formulate(problem, formulation).parts()

    assert parts("-".join(["strong", *STRONG])) == parts("textbook")
    assert parts(lambda data: textbook(data, plus=["rlt"])) == parts("textbook+flow+rlt-flow")
    assert not sm.formulate(problem, "strong-rlt").is_restricted()


def test_an_unknown_block_is_named():
    outcome = cli("formulate", DATA / "impatient.json", "--formulation", "strong-cut")
    assert outcome.status == 2 and "unknown block 'cut'; did you mean 'cuts'" in outcome.err
    with pytest.raises(sm.InputError, match="there is no block 'cut'"):
        sm.formulate(sm.load(DATA / "impatient.json"), lambda data: textbook(data, ["cut"]))
