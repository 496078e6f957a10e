"""The thorough profile draws more cases in every property test."""

from pathlib import Path

from hypothesis import settings

from tests.support.profiles import examples, load_profile


def test_the_number_of_examples_follows_the_profile():
    drawn = {}
    try:
        for profile in ("quick", "thorough"):
            settings.load_profile(profile)
            drawn[profile] = examples(12).max_examples
    finally:
        load_profile()
    assert drawn == {"quick": 6, "thorough": 300}


def test_no_test_fixes_its_own_number_of_examples():
    fixed = [
        path.name
        for path in Path(__file__).parent.rglob("*.py")
        if not path.name.endswith("profiles.py") and "max_examples" in path.read_text()
    ]
    assert not fixed, "use tests.support.profiles.examples(count)"
