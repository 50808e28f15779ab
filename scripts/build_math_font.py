"""Cuts the font that HTML reports embed out of Latin Modern Math. Needs the fonttools and brotli packages.

Usage: python scripts/build_math_font.py latinmodern-math.otf
"""

import sys
from pathlib import Path

from fontTools import subset
from fontTools.ttLib import TTFont

TARGET = Path(__file__).parent.parent / "productdsl" / "reports" / "templates" / "math.woff2"
LATIN, GREEK = range(0x20, 0x100), range(0x391, 0x3CA)
ITALIC_LATIN, ITALIC_GREEK = range(0x1D434, 0x1D468), range(0x1D6E2, 0x1D71C)
SIGNS = "ℎ−×≠≤≥≈∧∨∞∑∫⌊⌋⌈⌉\u2009\u0304\u0308"
# The licence asks that a changed font take another name.
NAMES = {1: "Productdsl Math", 4: "Productdsl Math", 6: "ProductdslMath"}


def main(source: str) -> None:
    font = TTFont(source, recalcTimestamp=False)
    cutter = subset.Subsetter(subset.Options(layout_features=["ssty", "kern", "mark"], hinting=False))
    cutter.populate(unicodes=[*LATIN, *GREEK, *ITALIC_LATIN, *ITALIC_GREEK, *map(ord, SIGNS)])
    cutter.subset(font)
    for record in font["name"].names:
        record.string = NAMES.get(record.nameID, record.string)
    font["CFF "].cff.fontNames = [NAMES[6]]
    font.flavor = "woff2"
    font.save(TARGET)


if __name__ == "__main__":
    main(sys.argv[1])
