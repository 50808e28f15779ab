"""Damaged product files, and what may come of them. For a long run:

python -m verification.mutated_text FIRST_SEED LAST_SEED, from the folder `tests`
"""

import math
import random
import re
import signal
import sys
import traceback
from collections import Counter
from functools import cache
from pathlib import Path

from productdsl import ProductError
from productdsl.checker.check_product import check_product
from productdsl.diagnostics import Source
from productdsl.language.builtins import BUILT_INS
from productdsl.pricing.run import quote

ROOT = Path(__file__).parents[2]
TOKEN = re.compile(r'"[^"\n]*"|\d[\d_.]*(?:e-?\d+)?%?|[\w-]+|[<>=!]=|\s+|.')
NUMBERS = ["0", "1", "2", "-1", "0.5", "1.5", "1e-9", "1e-320", "1e9", "1e19", "1e308", "-1e308", "100%", "-100%",
           "-99.99%", "109", "110", "1000", "(0 / 0)", "(1 / 0)", "ln(0)", "sqrt(-1)", "t", "year", "reserve",
           "premiums_paid", "(1 / (t - 3))", "(-2) ^ t", "exp(t * t)"]  # fmt: skip
STRANGE = [
    '"',
    '""',
    "\0",
    "\ufeff",
    "\r",
    "\t",
    "²",
    "٣",
    "é",
    "−",
    "\\",
    "#",
    "\n",
    "\n  ",
    "0,05",
    "1__0",
    "1e",
    "%",
]
QUERIES = [
    "reserve(0)",
    "reserve(2.5)",
    "retrospective(1)",
    "epv(benefits)",
    "loss_variance",
    "loss_probability",
]
SECONDS = 20


@cache
def library():
    """Without comments, and with no tests, whose expectations are asked as queries."""
    products = []
    for path in sorted((ROOT / "products").rglob("*.product")):
        clauses, _, tests = re.sub(r"#.*", "", path.read_text("utf-8")).partition("\ntest ")
        products.append((path.parent, clauses, re.findall(r"expect (.+?) [<>]?= ", tests)))
    return products


@cache
def words():
    grammar = (ROOT / "grammar" / "product.lark").read_text("utf-8")
    return sorted(
        {*re.findall(r'"([^"\s]+)"', grammar), *BUILT_INS, "insured", "alive", "dead", "P", '"AT-49 M"'}
    )


def damaged(text, chooser):
    tokens = TOKEN.findall(text)
    solid = [at for at, token in enumerate(tokens) if token.strip()]
    numbers = [at for at in solid if tokens[at][0].isdigit()] or solid
    at, other = chooser.choice(solid), chooser.choice(solid)
    match chooser.randrange(12):
        case 0:
            tokens[at] = " "
        case 1:
            tokens[at] = tokens[other]
        case 2:
            tokens[at] = chooser.choice(words())
        case 3:
            tokens[at] += chooser.choice(STRANGE)
        case 4:
            tokens = tokens[: at + 1]
        case 5:
            tokens.append(f"\n{chooser.choice(chooser.choice(library())[1].splitlines())}\n")
        case 6:
            arguments = ", ".join(chooser.choices([*NUMBERS, tokens[at]], k=chooser.randint(1, 3)))
            tokens[chooser.choice(numbers)] = f"{chooser.choice(sorted(BUILT_INS))}({arguments})"
        case _:
            tokens[chooser.choice(numbers)] = chooser.choice(NUMBERS)
    return "".join(tokens)


def mutated_product(seed):
    chooser = random.Random(seed)
    folder, text, asked = chooser.choice(library())
    for _ in range(chooser.choice([1, 1, 1, 2, 3])):
        text = damaged(text, chooser) or "x"
    queries = [chooser.choice(QUERIES), chooser.choice(asked or QUERIES)]
    return Source("fuzz.product", text, folder), [*queries, damaged(queries[1], chooser)]


def token_soup(seed):
    chooser = random.Random(seed)
    starts = [
        "benefit",
        "premium",
        "life",
        "let x =",
        "input",
        "interest",
        "solve",
        "transition",
        "test",
        "  expect",
    ]
    lines = [
        " ".join(
            [chooser.choice(starts), *chooser.choices(words() + NUMBERS + STRANGE, k=chooser.randrange(8))]
        )
        for _ in range(chooser.randint(1, 5))
    ]
    return Source("fuzz.product", "\n".join(lines)), QUERIES


def outcome(source, queries):
    """`priced` or `refused`. Anything else is raised."""
    try:
        run = quote(check_product(source), {})
        assert all(map(math.isfinite, run.solved.values()))
        assert all(each.render() for each in run.warnings)
    except ProductError as fault:
        _check_message(fault)
        return "refused"
    for query in queries:
        try:
            assert math.isfinite(run.number(query)), query
        except ProductError as fault:
            _check_message(fault)
    return "priced"


def _check_message(fault):
    assert re.search(r"^error\S*: ", str(fault), re.MULTILINE)
    assert not any(re.search(r"\bnan\b", each.message) for each in fault.diagnostics), fault


def give_up(*_):
    raise TimeoutError("this takes too long")


def main(first, last):
    signal.signal(signal.SIGVTALRM, give_up)
    counts = Counter()
    for seed in range(first, last + 1):
        for source, queries in (mutated_product(seed), token_soup(seed)):
            signal.setitimer(signal.ITIMER_VIRTUAL, SECONDS)
            try:
                counts[outcome(source, queries)] += 1
            except Exception as fault:
                place = traceback.extract_tb(fault.__traceback__)[-1]
                kind = f"{type(fault).__name__} in {place.name}"
                counts[kind] += 1
                if counts[kind] <= 3:
                    print(
                        f"--- seed {seed}",
                        source.text,
                        queries,
                        traceback.format_exc(-3),
                        sep="\n",
                        flush=True,
                    )
    print(dict(counts))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
