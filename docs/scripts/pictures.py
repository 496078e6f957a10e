"""Draws every picture of the manual from the synthetic examples in data/.

Run it after a change to the plots or the examples: python docs/scripts/pictures.py
"""

import io
from pathlib import Path

from PIL import Image

import seqmodels as sm

ROOT = Path(__file__).parents[2]


def save(figure, name):
    """As a PNG with a palette, which keeps it small."""
    drawn = io.BytesIO()
    figure.savefig(drawn, format="png", dpi=100, bbox_inches="tight")
    image = Image.open(drawn).convert("RGB").quantize(64, Image.Quantize.MAXCOVERAGE)
    image.save(ROOT / "docs" / "images" / f"{name}.png", optimize=True)


def example(name, **changes):
    return sm.load(ROOT / "data" / f"{name}.json", **changes)


def main():
    for name in ("impatient", "framing", "cascade", "mixture", "pricing"):
        save(sm.solve(example(name)).plot(), name)
    save(sm.solve(example("exposure", decay=0.9)).plot(), "exposure")
    unlimited = example("impatient").replace(limits=None)
    save(sm.frontier(unlimited).plot(), "frontier")


if __name__ == "__main__":
    main()
