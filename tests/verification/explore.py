"""Verifies many generated products, and prints each fault with the fewest lines that still show it.

python -m verification.explore FIRST_SEED LAST_SEED, from the folder `tests`
"""

import random
import signal
import sys
import traceback
from collections import Counter

from verification.generated_books import give_up, product_with_inputs
from verification.generated_products import any_product, checked

from productdsl import ProductError
from productdsl.pricing.run import quote
from productdsl.verification.compare import verify

HISTORIES, SECONDS = 2**16, 6


def finding(text, seed):
    """Its kind, the details, and the number of values compared."""
    signal.setitimer(signal.ITIMER_VIRTUAL, SECONDS)
    try:
        try:
            run = quote(checked(text), {})
        except ProductError as fault:
            return "refused", next(each.message for each in fault.diagnostics if each.severity == "error"), 0
        checks = verify(run, HISTORIES, seed)[""]
    except ProductError as fault:
        return "not simulated", str(fault), 0
    except TimeoutError as fault:
        return "slow", " > ".join(each.name for each in traceback.extract_tb(fault.__traceback__)), 0
    except Exception:
        return "crashed", traceback.format_exc(limit=-2), 0
    wrong = [
        f"{each.label}: {each.calculated} against {each.simulated[:2]}" for each in checks if not each.agrees
    ]
    return (
        "differs" if wrong else "agrees",
        "\n".join(wrong[:3]),
        sum(each.calculated is not None for each in checks),
    )


def shortest(text, seed, kind):
    lines = text.replace("solve P", "input P = 0.7").splitlines()
    if finding("\n".join(lines), seed)[0] != kind:
        lines = text.splitlines()
    for index in reversed(range(len(lines))):
        if finding("\n".join(fewer := lines[:index] + lines[index + 1 :]), seed)[0] == kind:
            lines = fewer
    return "\n".join(lines)


def main(first, last):
    signal.signal(signal.SIGVTALRM, give_up)
    counts, refusals = Counter(), Counter()
    for seed in range(first, last + 1):
        text = (any_product if seed % 2 else product_with_inputs)(random.Random(seed))
        kind, details, compared = finding(text, seed)
        counts.update({kind: 1, "values": compared})
        if kind == "slow":
            print(f"--- seed {seed} slow\n{text}{details}", flush=True)
        elif kind == "refused":
            refusals[details[:70]] += 1
        elif kind != "agrees":
            text = shortest(text, seed, kind)
            print(f"--- seed {seed} {kind}\n{text}\n{finding(text, seed)[1]}", flush=True)
    print(*(f"{count} refused: {cause}" for cause, count in refusals.most_common()), dict(counts), sep="\n")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
