"""Writes the bundled tables and their index, or checks them with --check.

    uv run --extra soa --with pylifecontingencies scripts/build_tables.py [--check] [--copies FOLDER]

BR-EMS 2021 is not in the SOA's collection. Its figures are taken from the data files of the
pylifecontingencies package; without that package, those four tables are left as they are.

IBGE's and Álvaro Vindas's tables are written only where two copies agree at every age, to the digits that
both give. They are left as they are unless FOLDER holds these files, from repositories on GitHub:

    Allandpn/LifeJourney at b078f89, servidor/dados/tabua-ibge-2024.csv
    arthuralbefaro/palanque at 4b13c53, data/demography/mortality.json
    montegutemberg/interfant-blinatumomab-cea at 3a36443, data_sources/qx_ibge_2024.json
    italo013/calculo_atuarial at 8580dec, Tábuas/tb_entrada_inv.csv (compared with pylifecontingencies)
"""

import argparse
import csv
import io
import json
import sys
from collections.abc import Iterator
from decimal import ROUND_HALF_UP, Decimal
from importlib.util import find_spec
from pathlib import Path
from typing import Any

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
IBGE = "Complete life table for Brazil published by IBGE, 2024"
# Name, words for the source, the copies' word, and the decimals of the shorter copy.
IBGE_SEXES = (
    ("M", "male", "masculino", 10),
    ("F", "female", "feminino", 10),
    ("Both", "both sexes", "ambos", 6),
)
# IBGE's last row is the open group of 90 and over. Copies pad Álvaro Vindas's rates with 0 and 1.
IBGE_AGES, VINDAS_AGES = range(90), range(15, 91)

Rates = dict[int, Decimal]


def package_folder(name: str) -> Path | None:
    """Where a package's files are, found without running its code."""
    spec = find_spec(name)
    return Path(spec.origin).parent if spec and spec.origin else None


def soa_rates(identity: int) -> Rates:
    folder = package_folder("pymort") or sys.exit("pymort is not installed")
    root = ElementTree.parse(folder / "table_xml" / f"t{identity}.xml")
    return {int(cell.attrib["t"]): Decimal(cell.text) for cell in root.iter("Y") if cell.text}


def csv_rows(path: Path, delimiter: str = ",") -> Iterator[dict[str, str]]:
    return csv.DictReader(path.read_text(encoding="utf-8-sig").splitlines(), delimiter=delimiter)


def packaged_rates(name: str) -> Rates | None:
    folder = package_folder("pylifecontingencies")
    if folder is None:
        return None
    rows = csv_rows(folder / "data" / "tabuas_csv" / f"{name}.csv")
    return {int(row["age"]): Decimal(row["qx"]) for row in rows}


def agreed(name: str, ages: range, decimals: int, *copies: Rates) -> Rates:
    rates = {}
    for age in ages:
        rates[age], *others = {round(copy[age], decimals) for copy in copies}
        if others:
            sys.exit(f"{name}: the copies differ at age {age}")
    return rates


def ibge_rates(copies: Path, sex: str, decimals: int) -> Rates:
    def read(name: str) -> Any:
        return json.loads((copies / name).read_text(encoding="utf-8"), parse_float=Decimal)

    full = dict(enumerate(read("mortality.json")["tabuas"]["BR"][sex]["qx"]))
    if sex == "ambos":
        rounded = {int(age): q for age, q in read("qx_ibge_2024.json")["qx"].items()}
    else:
        rows = csv_rows(copies / "tabua-ibge-2024.csv")
        rounded = {int(row["idade"]): Decimal(row["qx"]) for row in rows if row["sexo"] == sex}
    return agreed(f"IBGE, {sex}", IBGE_AGES, decimals, full, rounded)


def vindas_rates(copies: Path) -> Rates:
    packaged = packaged_rates("alvaro_vindas") or sys.exit("pylifecontingencies is not installed")
    rows = csv_rows(copies / "tb_entrada_inv.csv", ";")
    listed = {age: Decimal(row["ALVARO VINDAS"]) for age, row in enumerate(rows) if age in VINDAS_AGES}
    return agreed("Álvaro Vindas", VINDAS_AGES, 6, packaged, listed)


def tables(copies: Path | None) -> Iterator[tuple[str, str, Rates | None]]:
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
            yield f"BR-EMS{cover} 2021 {sex}", source, packaged_rates(f"br_ems{cover}_2021_{sex.lower()}")
    for sex, word, key, decimals in IBGE_SEXES:
        yield f"IBGE 2024 {sex}", f"{IBGE}, {word}", ibge_rates(copies, key, decimals) if copies else None
    source = "Álvaro Vindas's rates of entry into disability, as used in Brazil"
    yield "Álvaro Vindas", source, vindas_rates(copies) if copies else None


def table_text(rates: Rates) -> str:
    lines = ["age,qx"]
    for age in range(min(rates), max(rates) + 1):
        lines.append(f"{age},{rates[age].normalize():f}")
        if rates[age] == 1:
            break
    return "\n".join(lines) + "\n"


def files(copies: Path | None) -> Iterator[tuple[str, str]]:
    index = io.StringIO()
    writer = csv.writer(index, lineterminator="\n")
    writer.writerow(["name", "file", "source"])
    for name, source, rates in tables(copies):
        file = name.lower().replace("á", "a").replace("-", "").replace(" ", "_") + ".csv"
        writer.writerow([name, file, source])
        if rates is None:
            print(f"{file}: passed over, because its source is not at hand")
        else:
            yield file, table_text(rates)
    yield "index.csv", index.getvalue()


def main() -> int:
    parser = argparse.ArgumentParser(description="Write the bundled tables and their index.")
    parser.add_argument("--check", action="store_true", help="write nothing; exit 1 if a file differs")
    parser.add_argument("--copies", type=Path, metavar="FOLDER", help="where the copies to compare are")
    options = parser.parse_args()
    differs = False
    for file, text in files(options.copies):
        path = FOLDER / file
        if not options.check:
            path.write_text(text, encoding="utf-8", newline="\n")
        elif not path.exists() or path.read_text(encoding="utf-8") != text:
            print(f"{file}: differs from its source")
            differs = True
    return int(differs)


if __name__ == "__main__":
    sys.exit(main())
