import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import pytest

from productdsl.diagnostics import ProductError
from productdsl.rate_tables import bundled
from productdsl.rate_tables.find import find_table

ROOT = Path(__file__).parents[2]


@pytest.mark.parametrize(
    ("written", "name"),
    [
        ("at49m", "AT-49 M"),
        ("AT-49 masculina", "AT-49 M"),
        ("a-1949 Female", "a-1949 F"),
        ("AT-2000 Suavizada M", "AT-2000 Loaded M"),
        ("AT 2000 feminina básica", "AT-2000 Basic F"),
        ("BR-EMSsb-v.2021-m", "BR-EMSsb 2021 M"),
        ("BR-EMSmt 2015 F", "BR-EMSmt 2015 F"),
        ("IBGE 2024 homens", "IBGE 2024 M"),
        ("IBGE-2024 ambos os sexos", "IBGE 2024 Both"),
        ("ALVARO VINDAS", "Álvaro Vindas"),
    ],
)
def test_names(written, name):
    assert find_table(written, ROOT).name == name


@pytest.mark.parametrize(
    ("written", "message"),
    [
        ("AT-2000 M", "`AT-2000 Basic M` or `AT-2000 Loaded M`"),
        ("AT-49", "`AT-49 M` or `AT-49 F`"),
        ("AT-2000 Lodaed M", "did you mean `AT-2000 Loaded M`"),
        ("BR-EMSsb 2020 M", "no bundled table"),
        ("IBGE M", "no bundled table"),
        ("IBGE 2023 M", "no bundled table"),
        ("IBGE 2024", "`IBGE 2024 Both`"),
        ("AT-49 M F", "no bundled table"),
        ("", "cannot read"),
    ],
)
def test_names_that_settle_nothing(written, message):
    with pytest.raises(ProductError, match=message):
        find_table(written, ROOT)


def test_a_bundled_table_takes_no_hint():
    with pytest.raises(ProductError, match="no use"):
        find_table("AT-49 M", ROOT, ("per mille",))


@pytest.mark.parametrize(
    ("name", "at_40", "at_60"),
    [
        ("AT-49 M", 0.00203, 0.01566),
        ("AT-2000 Basic M", 0.001043, 0.00717),
        ("Álvaro Vindas", 0.000844, 0.005516),
    ],
)
def test_published_rates(name, at_40, at_60):
    table = find_table(name, ROOT)
    assert (table.rates[40 - table.first_age], table.rates[60 - table.first_age]) == (at_40, at_60)


@pytest.mark.parametrize(
    ("sex", "at_90", "age", "published"),
    [("M", 4.57456, 60, "20.8"), ("M", 4.57456, 80, "8.28"),
     ("Both", 5.05379, 1, "76.5568"), ("Both", 5.05379, 60, "22.5916")],
)  # fmt: skip
def test_ibges_rates_give_its_expectations_of_life(sex, at_90, age, published):
    expectation = at_90
    for q in find_table(f"IBGE 2024 {sex}", ROOT).rates[age:][::-1]:
        expectation = q / 2 + (1 - q) * (1 + expectation)
    assert round(expectation, len(published.partition(".")[2])) == float(published)


def test_ibges_rates_for_women():
    assert (1000 * find_table("IBGE 2024 F", ROOT).rates[[40, 60, 80]]).round(3).tolist() == [
        1.535,
        6.888,
        46.531,
    ]


def test_each_ends_as_published_and_reads_the_same_as_a_file():
    assert len(bundled.entries()) == 26
    for entry in bundled.entries():
        table, file = bundled.load(entry), find_table(entry.file, ROOT / "tables", ("qx",))
        open_at = {"IBGE": 89, "Álvaro": 90}.get(entry.name.split()[0])
        assert table.source and (None if table.is_closed else table.last_age) == open_at
        assert (table.first_age, list(table.rates)) == (file.first_age, list(file.rates))


def test_the_files_match_their_sources():
    if find_spec("pymort") is None:
        pytest.skip("needs the soa extra")
    check = subprocess.run([sys.executable, ROOT / "scripts/build_tables.py", "--check"], capture_output=True)
    assert check.returncode == 0, check.stdout


def test_plain_tables_load_no_heavy_module():
    code = (
        "import sys, pathlib; from productdsl.rate_tables.find import find_table;"
        "[find_table(name, pathlib.Path('tables')) for name in ('AT-49 M', 'at49_m.csv')];"
        "print(*sys.modules)"
    )
    loaded = subprocess.run(
        [sys.executable, "-c", code], cwd=ROOT, capture_output=True, text=True, check=True
    )
    heavy = {"pandas", "pyarrow", "pydantic", "python_calamine", "pyexpat", "productdsl.files.small_table"}
    assert heavy.isdisjoint(loaded.stdout.split())
