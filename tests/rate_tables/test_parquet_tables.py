import subprocess
import sys
from decimal import Decimal

import pandas as pd
import pytest

from productdsl import limits
from productdsl.diagnostics import ProductError
from productdsl.rate_tables.find import find_table
from productdsl.rate_tables.readers.lookup_file import read_lookup

RATES = [0.1, 0.2, 1]
FRAME = pd.DataFrame({"age": [60, 61, 62], "qx": RATES})
FRAMES = {
    "columns": FRAME,
    "index": FRAME.set_index("age"),
    "range index": pd.DataFrame({"qx": RATES}, pd.RangeIndex(60, 63, name="age")),
    "row numbers left by a filter": FRAME.set_axis([7, 2, 9]),
    "single precision": FRAME.astype("float32"),
    "decimals": FRAME.assign(qx=[Decimal(str(rate)) for rate in RATES]),
    "text": FRAME.astype(str),
}


@pytest.mark.parametrize("form", FRAMES)
def test_a_frame_as_pandas_saves_it(tmp_path, form):
    FRAMES[form].to_parquet(tmp_path / "t.parquet")
    table, lookup = find_table("t.parquet", tmp_path), read_lookup("t.parquet", tmp_path)
    assert (table.first_age, table.rates.tolist()) == (60, RATES)
    assert (lookup.keys.tolist(), lookup.values.ravel().tolist()) == ([60, 61, 62], RATES)


def test_faults(tmp_path):
    path = tmp_path / "t.parquet"
    for frame, message in [
        (FRAME.assign(qx=[0.1, None, 1]), "cell B4.*no figure for age 61"),
        (FRAME[:0], "no rows of numbers"),
        (pd.DataFrame({"qx": [0.0] * (limits.TABLE_CELLS + 1)}), "past the limit"),
    ]:
        frame.to_parquet(path)
        with pytest.raises(ProductError, match=message):
            find_table(path.name, tmp_path)
    path.write_bytes(path.read_bytes()[:-20])
    with pytest.raises(ProductError, match="damaged Parquet"):
        find_table(path.name, tmp_path)


def test_other_files_do_not_load_pyarrow(tmp_path):
    (tmp_path / "t.csv").write_text("idade;qx\n0;0,1\n")
    script = "import sys, pathlib; from productdsl.rate_tables.find import find_table as find\n"
    script += "find('t.csv', pathlib.Path(sys.argv[1])); sys.exit('pyarrow' in sys.modules)"
    subprocess.run([sys.executable, "-c", script, tmp_path], check=True)
