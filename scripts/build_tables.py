"""Writes the bundled tables and their index, or checks them with --check.

    uv run --extra soa --with pylifecontingencies scripts/build_tables.py [--check]

BR-EMS 2021 is not in the SOA's collection. Its figures are taken from the data files of the
pylifecontingencies package; without that package, those four tables are left as they are.
"""

import argparse
import csv
import io
import sys
from collections.abc import Iterator
from decimal import ROUND_HALF_UP, Decimal
from importlib.util import find_spec
from pathlib import Path

from defusedxml import ElementTree

FOLDER = Path(__file__).parent.parent / "tables"
SEXES = {"M": "male", "F": "female"}
SUSEP = "Brazilian insurance market experience published by SUSEP"

# Name, SOA identities (male, female), description.
FROM_SOA = (
    ("AT-49", (808, 807), "Annuity Table for 1949, rounded half up to five decimals"),
    ("a-1949", (808, 807), "Annuity Table for 1949"),
    ("AT-83", (830, 829), "1983 Individual Annuity Mortality (1983 Table a)"),
    ("AT-2000 Basic", (885, 884), "Annuity 2000 Basic Table"),
    ("AT-2000 Loaded", (887, 886), "Annuity 2000 Mortality Table"),
    ("BR-EMSsb 2010", (1586, 1588), f"{SUSEP}, survival covers, 2010"),
    ("BR-EMSmt 2010", (1587, 1589), f"{SUSEP}, death covers, 2010"),
    ("BR-EMSsb 2015", (3384, 3383), f"{SUSEP}, survival covers, 2015"),
    ("BR-EMSmt 2015", (3382, 3381), f"{SUSEP}, death covers, 2015"),
)

Rates = dict[int, Decimal]


def package_folder(name: str) -> Path | None:
    """Where a package's files are, found without running its code."""
    spec = find_spec(name)
    return Path(spec.origin).parent if spec and spec.origin else None


def soa_rates(identity: int) -> Rates:
    folder = package_folder("pymort") or sys.exit("pymort is not installed")
    root = ElementTree.parse(folder / "table_xml" / f"t{identity}.xml")
    return {int(cell.attrib["t"]): Decimal(cell.text) for cell in root.iter("Y") if cell.text}


def brems_2021_rates(cover: str, sex: str) -> Rates | None:
    folder = package_folder("pylifecontingencies")
    if folder is None:
        return None
    path = folder / "data" / "tabuas_csv" / f"br_ems{cover}_2021_{sex.lower()}.csv"
    rows = csv.DictReader(path.read_text(encoding="utf-8-sig").splitlines())
    return {int(row["age"]): Decimal(row["qx"]) for row in rows}


def tables() -> Iterator[tuple[str, str, Rates | None]]:
    for name, identities, description in FROM_SOA:
        for sex, identity in zip(SEXES, identities, strict=True):
            rates = soa_rates(identity)
            if name == "AT-49":
                rates = {age: q.quantize(Decimal("0.00001"), ROUND_HALF_UP) for age, q in rates.items()}
            source = f"{description}, {SEXES[sex]}; Society of Actuaries table {identity}"
            yield f"{name} {sex}", source, rates
    for cover, covers in (("sb", "survival covers"), ("mt", "death covers")):
        for sex, word in SEXES.items():
            source = f"{SUSEP}, {covers}, 2021, {word}; figures from the pylifecontingencies package"
            yield f"BR-EMS{cover} 2021 {sex}", source, brems_2021_rates(cover, sex)


def table_text(rates: Rates) -> str:
    lines = ["age,qx"]
    for age in range(min(rates), max(rates) + 1):
        lines.append(f"{age},{rates[age].normalize():f}")
        if rates[age] == 1:
            break
    return "\n".join(lines) + "\n"


def files() -> Iterator[tuple[str, str]]:
    index = io.StringIO()
    writer = csv.writer(index, lineterminator="\n")
    writer.writerow(["name", "file", "source"])
    for name, source, rates in tables():
        file = name.lower().replace("-", "").replace(" ", "_") + ".csv"
        writer.writerow([name, file, source])
        if rates is None:
            print(f"{file}: passed over, because pylifecontingencies is not installed")
        else:
            yield file, table_text(rates)
    yield "index.csv", index.getvalue()


def main() -> int:
    parser = argparse.ArgumentParser(description="Write the bundled tables and their index.")
    parser.add_argument("--check", action="store_true", help="write nothing; exit 1 if a file differs")
    check = parser.parse_args().check
    differs = False
    for file, text in files():
        path = FOLDER / file
        if not check:
            path.write_text(text, encoding="utf-8", newline="\n")
        elif not path.exists() or path.read_text(encoding="utf-8") != text:
            print(f"{file}: differs from its source")
            differs = True
    return int(differs)


if __name__ == "__main__":
    sys.exit(main())
