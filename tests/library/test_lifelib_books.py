"""lifelib's in-force models, on its own files. The totals are those that lifelib 0.17.2 gives."""

import pytest
from library.textbook import ROOT

pytest.importorskip("lifelib")
TOTALS = {
    "BasicTerm_ME": [3_444_084_588.30, 2_896_704_750.30, 241_121_193.05, 91_112_512.89],
    "CashValue_ME, 4 samples": [
        148_436_543.24,
        20_920_889.45,
        57_776_327.58,
        55_150_957.09,
        5_517_422.74,
        7_421_827.16,
    ],
    "CashValue_ME": [
        308_153_080_514.34,
        77_752_889_446.75,
        127_100_297_692.23,
        71_255_115_441.05,
        6_865_501_056.55,
        15_407_654_025.72,
    ],
}


@pytest.mark.parametrize("name", TOTALS)
def test_totals(name, monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    from lifelib_books import MODELS

    assert list(MODELS[name].ours()()) == pytest.approx(TOTALS[name], rel=0, abs=0.006)
