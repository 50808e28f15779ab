"""Uses productdsl as a user's program would: only through its API, its commands and its files.

To keep a new release's promise, copy what its users could store into a folder named after its commit, and with that
release installed run `python use.py FOLDER`. Never record a folder again: it stands for what users already have.
"""

import inspect
import json
import shutil
import sys
import tempfile
import warnings
from contextlib import chdir
from pathlib import Path

import click
import pandas as pd
from click.testing import CliRunner

import productdsl
from productdsl.cli import cli

ENDOWMENT, EVERY = "endowment_refund.product", "every_statement.product"
QUERIES = """epv(cover) epv(benefits,2) reserve(3) retrospective(3) discount(2.5) under(statutory,reserve(3))
loss_variance normal_loss_probability(9) normal_loss_quantile(9,95%) net_premium(P) net_reserve(3) zillmer_premium(P,9)
zillmer_reserve(3,P) preliminary_term_reserve(3) risk_premium(2) savings_premium(2) expense_premium(2) profit(2)
signature(2) npv irr margin""".split()  # noqa: SIM905


def run(*arguments):
    result = CliRunner().invoke(cli, arguments, catch_exceptions=False)
    assert result.exit_code in (0, 1), result.output
    return result.stdout


def flags():
    def of(command, context):
        found = {
            name: each.param_type_name for each in command.params for name in each.opts if name[0] == "-"
        }
        if isinstance(command, click.Group):
            found |= {
                name: of(command.get_command(context, name), context)
                for name in command.list_commands(context)
            }
        return found

    return of(cli, click.Context(cli))


def api():
    product, policies = productdsl.load(ENDOWMENT), pd.read_csv("policies.csv")
    every = productdsl.load(EVERY, basis={"statutory": "pricing.basis"})
    functions = [productdsl.load, productdsl.loads, product.price, product.value, product.cashflows]
    with warnings.catch_warnings(action="ignore"):
        values = product.value(policies, ["P", "reserve(duration)"], skip_bad_rows=True, rate=0.04)
    try:
        product.price(age=130)
    except productdsl.ProductError as fault:
        refusal = str(fault).splitlines()[1].strip()
    return {
        "names": dict.fromkeys(productdsl.__all__, True),
        "arguments": {
            function.__name__: {
                name: each.kind.name for name, each in inspect.signature(function).parameters.items()
            }
            for function in functions
        },
        "title": product.title,
        "solved": product.price(solve="sum_assured", P=100).solved,
        "swapped": every.price(sex="M").eval("under(statutory, reserve(3))"),
        "warnings": len(productdsl.loads("interest 5\nbenefit 1 at issue").price().warnings),
        "values": values.to_dict("list"),
        "rejected": list(values.attrs["rejected"]),
        "pooled": product.value(policies[:2], pooled=True).attrs["pooled"],
        "cashflows": product.cashflows(policies[:2], period="year", start="duration")[:3].to_dict("list"),
        "place of a refusal": refusal,
    }


def commands():
    run(
        "value",
        ENDOWMENT,
        "policies.csv",
        "--show",
        "reserve(duration)",
        "--skip-bad-rows",
        "-o",
        "values.csv",
    )
    run("grid", ENDOWMENT, "--over", "age=30,40", "--over", "term=10,20", "--long", "-o", "grid.csv")
    return {
        "eval": dict(zip(QUERIES, map(float, run("eval", EVERY, *QUERIES).split()), strict=True)),
        "value": pd.read_csv("values.csv").to_dict("list"),
        "grid": pd.read_csv("grid.csv").to_dict("list"),
    }


def json_output():
    """Its words may change, but not its keys and figures."""

    def without_words(value):
        if isinstance(value, dict):
            return {key: without_words(each) for key, each in value.items()}
        if isinstance(value, list):
            return [without_words(each) for each in value[:3]]
        return "text" if isinstance(value, str) else value

    Path("dearer.product").write_text(Path(ENDOWMENT).read_text(encoding="utf-8").replace("85%", "90%"))
    Path("unused.product").write_text("input a = 1\ninterest 0\nbenefit 1 at issue\n")
    asked = [
        ("price", EVERY),
        ("check", "unused.product"),
        ("diff", ENDOWMENT, "dearer.product"),
        ("mutate", ENDOWMENT),
    ]
    return {each[0]: without_words(json.loads(run(*each, "--format", "json"))) for each in asked}


def templates():
    for template, output in (("layout.html", "a.html"), ("layout.tex", "a.tex"), ("layout.typ", "a.pdf")):
        run("report", ENDOWMENT, "--template", template, "-o", output)
    written = {}
    for language in ("en", "pt"):
        run("report", ENDOWMENT, "--template", "figures.md", "--lang", language, "-o", "a.md")
        written[language] = Path("a.md").read_text(encoding="utf-8").split()
    return written


USES = (flags, api, commands, json_output, templates)

if __name__ == "__main__":
    folder = Path(sys.argv[1]).resolve()
    with tempfile.TemporaryDirectory() as scratch, chdir(shutil.copytree(folder, Path(scratch, "files"))):
        results = {use.__name__: use() for use in USES}
    (folder / "results.json").write_text(
        json.dumps(results, indent=1, ensure_ascii=False) + "\n", encoding="utf-8"
    )
