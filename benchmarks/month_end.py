"""A million dated policies of three products, from CSV to totals, as a whole command."""

import os
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import baselines
import numpy as np
import pandas as pd
from real_products import REAL
from startup import AS_INSTALLED
from timing import OURS, race

BOOK = Path(__file__).parent / "products" / "month_end" / "book.portfolio"


def policies(count: int) -> pd.DataFrame:
    random = np.random.default_rng(1)
    term = random.integers(5, 31, count)
    issued = np.datetime64("2025-12-31") - random.integers(0, 365 * term)
    return pd.DataFrame(
        {
            "id": np.arange(count),
            "plan": random.choice(["TERM", "ENDW", "PENS"], count),
            "status": random.choice(["active", "cancelled"], count, p=[0.95, 0.05]),
            "sex": random.choice(["M", "F"], count),
            "birth_date": issued - random.integers(20 * 365, 60 * 365, count),
            "issue_date": issued,
            "term": term,
            "sum_assured": random.uniform(1e4, 1e6, count).round(2),
            "policy_count": random.integers(1, 4, count),
        }
    )


def month_end(count: int = 1_000_000) -> None:
    workload, peaks = REAL["W8"], []
    in_memory = workload.policies(count)
    with TemporaryDirectory() as scratch:
        file, totals = Path(scratch, "policies.csv"), Path(scratch, "totals.csv")
        policies(count).to_csv(file, index=False, date_format="%d/%m/%Y")

        def command() -> None:
            # Through a small process, since a child's peak starts at the size of its parent.
            measure = (
                "import os, sys; print(os.wait4(os.spawnv(1, sys.argv[1], sys.argv[1:]), 0)[2].ru_maxrss)"
            )
            value = [sys.executable, "-m", "productdsl", "value", BOOK, file, "--totals", totals]
            totals.unlink(missing_ok=True)
            done = subprocess.run(
                [sys.executable, "-c", measure, *map(os.fspath, value)],
                capture_output=True,
                check=True,
                env=AS_INSTALLED,
            )
            assert totals.exists(), done.stderr
            peaks.append(int(done.stdout.split()[-1]))

        rivals = {
            "W8's NumPy, in memory": lambda: baselines.in_blocks(workload.baseline, in_memory),
            OURS: command,
        }
        race(f"A month end: {count:,} dated policies of three products", rivals, 5, count, agree=False)
    print(f"  at most {max(peaks) / 1024:.0f} MB")
