import json
import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from click.testing import CliRunner

import productdsl
from productdsl.cli import cli

ENDOWMENT = str(Path(__file__).parents[2] / "products" / "endowment_refund.product")
PREMIUM = pytest.approx(0.041877631, abs=5e-10)


def run(*arguments):
    return CliRunner().invoke(cli, arguments, catch_exceptions=False)


def process(*arguments, **options):
    command = [sys.executable, "-m", "productdsl", *arguments]
    return subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, **options)


def test_the_public_api_is_small():
    assert productdsl.__all__ == [
        "Portfolio",
        "Product",
        "ProductError",
        "Quote",
        "load",
        "load_portfolio",
        "loads",
    ]
    public = {
        kind: sorted(name for name in vars(getattr(productdsl, kind)) if name[0] != "_")
        for kind in ("Product", "Quote")
    }
    assert public == {
        "Product": ["cashflows", "price", "title", "value"],
        "Quote": ["eval", "solved", "warnings"],
    }


def test_eval_prints_one_number_a_line():
    result = run("eval", ENDOWMENT, "P", "reserve(15)", "-2 * 3")
    assert [float(line) for line in result.stdout.splitlines()] == [PREMIUM, 1, -6]
    assert len(result.stdout.splitlines()[0]) > 15


def test_set_and_solve():
    result = run(
        "eval", ENDOWMENT, "rate", "--set", "P=4.1877631%", "--solve", "rate", "--set", "term = age - 35"
    )
    assert float(result.stdout) == pytest.approx(0.05, abs=1e-8)
    assert json.loads(run("price", ENDOWMENT, "--format", "json").stdout)["solved"] == {"P": PREMIUM}


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["P", "--set", "aeg=40"], "has no input `aeg`"),
        (["P", "--set", "Age=40"], "did you mean `age`?"),
        (["P", "--set", "age"], "NAME=VALUE"),
        (["P", "--set", "rate=0,05"], "decimal comma"),
        (["P", "--set", "sum_assured=100.000"], "is read as 100"),
        (["P", "--set", "age=nan"], "`nan` is not defined"),
        (["P", "--set", "age=1", "--set", "age=2"], "set twice"),
        (["P", "--solve", "rate"], "`P` needs a value"),
        (["P", "--basis", "none.basis"], "none.basis"),
        (["P", "--sett", "age=1"], "--set"),
        (["P", "reserve(", "1 / 0"], "divides by zero"),
    ],
)
def test_bad_input_exits_2_and_prints_no_number(arguments, words):
    result = run("eval", ENDOWMENT, *arguments)
    assert (result.exit_code, result.stdout) == (2, "")
    assert words in result.stderr


def test_a_closed_pipe_ends_quietly():
    with process("tables", "show", "AT-49 M") as child:
        child.stdout.close()
        assert (child.stderr.read(), child.wait()) == ("", 141)


def test_an_interrupt_ends_quietly(tmp_path):
    os.mkfifo(tmp_path / "slow.product")
    with process("price", tmp_path / "slow.product") as child, (tmp_path / "slow.product").open("w"):
        child.send_signal(signal.SIGINT)
        assert (child.stderr.read().strip(), child.wait()) == ("interrupted", 130)


@pytest.mark.parametrize("state", ["damaged", "shared", "missing"])
def test_the_parsers_cache_is_never_needed(state, tmp_path):
    def premium():
        child = process("eval", ENDOWMENT, "P", env=os.environ | {"XDG_CACHE_HOME": str(tmp_path / "cache")})
        return float(child.communicate()[0])

    if state == "missing":
        (tmp_path / "cache").write_text("a file where the folder should be")
    else:
        premium()
        (stored,) = (tmp_path / "cache" / "productdsl").iterdir()
        # This pickle would end the process, were it loaded from a folder that others can write to.
        stored.write_bytes(b"rubbish" if state == "damaged" else b"cos\n_exit\n(I9\ntR.")
        stored.parent.chmod(0o700 if state == "damaged" else 0o777)
    assert premium() == PREMIUM


def test_price_loads_no_heavy_library():
    code = (
        f"import sys; from productdsl.cli import cli; cli(['price', {ENDOWMENT!r}], standalone_mode=False); "
        "print({'pandas', 'scipy', 'pydantic', 'jinja2', 'pyarrow', 'rich'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).endswith("set()\n")


def test_a_setting_that_may_be_in_thousands_is_pointed_out():
    result = run("eval", ENDOWMENT, "sum_assured", "--set", "sum_assured=12.500")
    assert (result.stdout, "is read as 12.5" in result.stderr) == ("12.5\n", True)


@pytest.mark.parametrize(
    ("name", "method"), [("term", "udd"), ("credit_life_years", "woolhouse"), ("continuous_uniform", "exact")]
)
def test_a_rate_table_names_the_fractional_method(name, method):
    result = run("grid", ENDOWMENT.replace("endowment_refund", name), "--over", "age=40")
    assert result.stdout.splitlines()[0].endswith(f"(fractional: {method})")
