"""Peak memory and time of `productdsl value` against the number of policies in the file.

    python benchmarks/memory.py [ROWS ...]

Each figure is of a whole process, which reads the file, finds each policy's premium and reserve, and writes them.
"""

import multiprocessing
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

LIMIT_MB = 500
BLOCK = 250_000
PRODUCT = """
input age = 40
input term = 20
input sum_assured = 1
life insured aged age on table("AT-49 M")
interest 5%
premium P yearly in advance for term years while insured is alive
benefit sum_assured at term years if insured is alive
benefit sum_assured on death of insured within term years paid at end of year
solve P
"""
PRODUCTS = Path(__file__).resolve().parent / "products"
CASHFLOWS = ["--cashflows", "flows.csv", "--start", "duration"]
JOBS = {
    "CSV": ("endowment.product", "policies.csv", []),
    "Parquet": ("endowment.product", "policies.parquet", []),
    "CSV, pooled, with cashflows": ("endowment.product", "policies.csv", ["--pooled", *CASHFLOWS]),
    "CSV, monthly at exact ages": (str(PRODUCTS / "in_force.product"), "exact.csv", []),
    "The same, with cashflows": (str(PRODUCTS / "in_force.product"), "exact.csv", CASHFLOWS),
    "CSV, profit margin": (str(PRODUCTS / "margin.product"), "policies.csv", []),
}


def write_policies(folder: Path, rows: int) -> None:
    import numpy as np
    import pyarrow as pa
    import pyarrow.compute as pc
    import pyarrow.csv
    import pyarrow.parquet

    random = np.random.default_rng(1)

    def block(start: int) -> pa.Table:
        size = min(BLOCK, rows - start)
        term = random.integers(5, 41, size)
        columns = {
            "id": pc.utf8_lpad(pa.array(np.arange(start, start + size)).cast(pa.string()), 9, "0"),
            "age": random.integers(20, 61, size),
            "term": term,
            "sum_assured": random.integers(1_000_000, 50_000_000, size) / 100,
            "duration": random.integers(0, term),
        }
        return pa.table(columns)

    table = pa.concat_tables(map(block, range(0, rows, BLOCK)))
    pyarrow.csv.write_csv(table, folder / "policies.csv", pyarrow.csv.WriteOptions(quoting_style="none"))
    pyarrow.parquet.write_table(table, folder / "policies.parquet")
    for name in ("age", "duration"):
        exact = table[name].to_numpy() + random.integers(0, 365, rows) / 365.25
        table = table.set_column(table.column_names.index(name), name, pa.array(exact.round(8)))
    pyarrow.csv.write_csv(table, folder / "exact.csv", pyarrow.csv.WriteOptions(quoting_style="none"))


def measure(
    folder: Path, rows: int, product: str, policies: str, options: list[str]
) -> tuple[float, float, float]:
    """Seconds, cores kept busy, and peak megabytes."""
    command = [
        sys.executable,
        "-m",
        "productdsl",
        "value",
        product,
        policies,
        *options,
    ]
    command += ["--show", "P", "--show", "reserve(duration)", "-o", f"values{Path(policies).suffix}"]
    start = time.perf_counter()
    with subprocess.Popen(
        command, cwd=folder, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, encoding="utf-8"
    ) as run:
        output = run.stdout.read()
        _, status, usage = os.wait4(run.pid, 0)
    seconds = time.perf_counter() - start
    if status or f"{rows:,} policies valued" not in output:
        sys.exit(output)
    peak = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6
    return seconds, (usage.ru_utime + usage.ru_stime) / seconds, peak


def main() -> None:
    print(f"{'job':28} {'policies':>11} {'seconds':>8} {'per million':>12} {'cores':>6} {'peak MB':>8}")
    highest = 0.0
    for rows in [int(each) for each in sys.argv[1:]] or [1_000_000, 10_000_000]:
        with tempfile.TemporaryDirectory() as name:
            folder = Path(name)
            (folder / "endowment.product").write_text(PRODUCT, encoding="utf-8")
            # In a process of its own, because a child's peak memory starts from its parent's.
            writer = multiprocessing.Process(target=write_policies, args=(folder, rows))
            writer.start()
            writer.join()
            for job, arguments in JOBS.items():
                seconds, cores, peak = measure(folder, rows, *arguments)
                highest = max(highest, peak)
                print(
                    f"{job:28} {rows:11,} {seconds:8.1f} {seconds / rows * 1e6:12.2f} {cores:6.1f} {peak:8.0f}"
                )
    if highest > LIMIT_MB:
        sys.exit(f"the peak is above {LIMIT_MB} MB")


if __name__ == "__main__":
    main()
