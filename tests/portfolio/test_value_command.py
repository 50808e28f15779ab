import datetime
import os
import signal
import subprocess
import sys
from pathlib import Path

import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet
import pytest
from portfolio.policy_samples import (
    ENDOWMENT,
    column,
    policies,
    pooled_premium,
    premium,
    rows_of,
    write,
)
from reference import close, rates, survival

VALUE = ("value", "e.product", "p.csv")
FAULTY = "id,age,term\n001,30,10\n002,,10\n003,abc,10\n004,200,10\n005,40\n006,50,5\n"
TEXTS = ["007", "=1+1", "@SUM(A1)", "-2+3", "-1,5", "1e5", 'a "b", c', "x\ny", "<r>&</r>", "João", "{=A1}"]


def files(folder):
    return sorted(path.name for path in folder.iterdir())


def test_a_brazilian_export(run, folder):
    text = "Carteira\n\nApólice;Idade;TERM;Sum Assured\n007;30;20;R$ 1.500,50\n008;50;5;2.000\nTotal;;;3.500,50\n"
    (folder / "p.csv").write_bytes(text.encode("cp1252"))
    result = run(*VALUE, "--column", "age=idade", "--set", "rate=4%", "-o", "o.csv")
    expected = [premium(30, 20, 1500.5, 0.04), premium(50, 5, 2000, 0.04)]
    assert column("o.csv", "P") == close(expected)
    assert [(row["Apólice"], row["Sum Assured"]) for row in rows_of("o.csv")] == [
        ("007", "1500.5"),
        ("008", "2000"),
    ]
    assert "age (column `Idade`), term (column `TERM`)" in result.stdout
    assert 'Defaults:     sex = "M"\n' in result.stdout
    assert f"{sum(expected):.6f}"[:-1] in result.stdout
    assert "line 6: skipped a total" in result.stderr


@pytest.mark.parametrize(
    ("header", "options", "help"),
    [
        ("issue age", [], '`--column "age=issue age"`'),
        ("loading", [], "is a `let`"),
        ("age", ["--set", "age=40"], "both by --set and by the column"),
        ("P", ["--pooled"], "`P` is to be solved for"),
    ],
)
def test_a_doubtful_column_must_be_settled(run, header, options, help):
    write("p.csv", f"{header},term\n30,5\n")
    assert help in run(*VALUE, *options, exits=2).stderr
    run(*VALUE, *options, "--ignore", header, "-o", "o.csv")
    assert column("o.csv", "P") == close([premium(40, 5)])


def test_inputs_that_differ_only_by_case(run):
    write("e.product", ENDOWMENT + "input p = 1\n")
    write("p.csv", "p,P\n2,3\n")
    run(*VALUE, "--show", "10 * p + P", "-o", "o.csv")
    assert column("o.csv", "10 * p + P") == [23]


def test_bad_rows_fail_the_run_and_leave_the_old_file(run, folder):
    write("p.csv", FAULTY)
    write("o.csv", "old")
    message = run(*VALUE, "-o", "o.csv", "--cashflows", "c.xlsx", exits=2).stderr
    for part in (
        "4 of 6 rows",
        "p.csv:3 (id 002): `age` is empty",
        "p.csv:4 (id 003)",
        "p.csv:5 (id 004): nobody",
    ):
        assert part in message
    assert "p.csv:6: the line has 2 cells" in message
    assert files(folder) == ["e.product", "o.csv", "p.csv"]
    assert Path("o.csv").read_text() == "old"


def test_skipping_lists_every_bad_row(run):
    write("p.csv", FAULTY + "9,300,1\n" * 30)
    result = run(*VALUE, "--skip-bad-rows", "-o", "o.csv")
    assert result.stderr.count("rejected: p.csv:") == 34
    assert "2 policies valued from p.csv, and 34 bad rows left out" in result.stdout
    assert column("o.csv", "P") == close([premium(30, 10), premium(50, 5)])


def test_rejected_rows_in_a_file(run, monkeypatch):
    monkeypatch.setattr("productdsl.portfolio.policy_file.FIRST_ROWS", 1)
    write("p.csv", FAULTY + "007,x,1\n")
    run(*VALUE, "--rejected", "r.csv")
    found = [(row["row"], row["identifier"]) for row in rows_of("r.csv")]
    assert found == [("3", "002"), ("4", "003"), ("5", "004"), ("6", ""), ("8", "007")]


def test_nothing_to_value(run):
    write("p.csv", "age,term\n200,1\n")
    assert "1 of 1 row" in run(*VALUE, "--skip-bad-rows", exits=2).stderr
    write("p.csv", "age,term\n")
    assert "no policies" in run(*VALUE, exits=2).stderr


def test_each_warning_comes_once(run, small_batches):
    policies(60).assign(sex="X", rate=5).to_csv("p.csv", index=False)
    message = run(*VALUE).stderr
    assert message.count("means 500%") == 1
    assert message.count("`X` in 60 rows") == 1


def test_chunks_and_threads_change_nothing(run, request, monkeypatch):
    frame = policies(150)
    frame.to_csv("p.csv", index=False)
    options = ("--pooled", "--show", "P", "--show", "reserve(duration)", "--start", "duration")
    run(*VALUE, *options, "-o", "whole.csv", "--cashflows", "whole_flows.csv")
    request.getfixturevalue("small_batches")
    run(*VALUE, *options, "-o", "cut.csv", "--cashflows", "cut_flows.csv")
    monkeypatch.setattr("productdsl.portfolio.workers.MOST_THREADS", 1)
    run(*VALUE, *options, "-o", "one.csv", "--cashflows", "one_flows.csv")
    assert column("cut.csv", "P") == close([pooled_premium(frame)] * 150)
    for name in (".csv", "_flows.csv"):
        assert Path("one" + name).read_bytes() == Path("cut" + name).read_bytes()
        pd.testing.assert_frame_equal(pd.read_csv("cut" + name), pd.read_csv("whole" + name), rtol=1e-11)


def test_monthly_cashflows(run):
    write("p.csv", "age,term\n30,2\n")
    run(*VALUE, "--cashflows", "c.csv", "--period", "month")
    expected = [0.0] * 24
    expected[0], expected[12] = premium(30, 2), premium(30, 2) * survival(rates(), 30, 1)
    assert column("c.csv", "premium") == close(expected)
    assert column("c.csv", "month")[-1] == 24


def test_text_stays_text(run):
    pd.DataFrame({"age": 30, "=name": TEXTS}).to_csv("p.csv", index=False)
    for name in ("o.csv", "o.xlsx", "o.parquet"):
        run(*VALUE, "-o", name)
    guarded = [TEXTS[0], *(f"'{text}" for text in TEXTS[1:4]), *TEXTS[4:]]
    assert [row["'=name"] for row in rows_of("o.csv")] == guarded
    sheet = openpyxl.load_workbook("o.xlsx").active
    assert [(cell.value, cell.data_type) for cell in sheet["B"]] == [
        (text, "s") for text in ["=name", *TEXTS]
    ]
    assert [cell.value for cell in sheet[2]] == [30, "007", close(premium(30, 10))]
    assert pd.read_parquet("o.parquet")["=name"].tolist() == TEXTS


def test_parquet_keeps_its_types(run):
    own = {
        "id": [12345678901234567, 2],
        "age": pa.array([30, 50], pa.int8()),
        "sex": pa.array(["F", "M"]).dictionary_encode(),
        "born": [datetime.date(1990, 1, 2), None],
        "tags": [["a", "b"], []],
    }
    pyarrow.parquet.write_table(pa.table(own), "p.parquet")
    for name in ("o.csv", "o.xlsx", "o.parquet"):
        run("value", "e.product", "p.parquet", "-o", name)
    assert pyarrow.parquet.read_table("o.parquet").drop_columns("P") == pa.table(own)
    assert column("o.csv", "P") == close([premium(30, 10, sex="F"), premium(50, 10)])
    assert [row["born"] for row in rows_of("o.csv")] == ["1990-01-02", ""]
    first = [cell.value for cell in openpyxl.load_workbook("o.xlsx").active[2]]
    assert first[:4] == ["12345678901234567", 30, "F", datetime.datetime(1990, 1, 2)]


def test_a_chosen_sheet(run):
    with pd.ExcelWriter("p.xlsx") as book:
        pd.DataFrame({"age": [20]}).to_excel(book, sheet_name="old", index=False)
        pd.DataFrame({"id": ["01"], "age": [30]}).to_excel(book, sheet_name="new", index=False)
    lines = run("value", "e.product", "p.xlsx", "--sheet", "new", "-o", "-").stdout.splitlines()
    assert lines[0] == "id,age,P"
    assert float(lines[1].removeprefix("01,30,")) == close(premium(30, 10))


def test_an_ambiguous_decimal_mark(run):
    write("p.csv", "age;sum_assured\n40;1.500\n")
    assert "--decimal" in run(*VALUE, exits=2).stderr
    run(*VALUE, "--decimal", "comma", "-o", "o.csv")
    assert column("o.csv", "P") == close([premium(40, 10, 1500)])


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["-o", "o.xlsx"], "Excel holds at most 2 rows"),
        (["-o", "o.json"], "end its name with"),
        (["-o", "p.csv"], "one of the inputs"),
        (["-o", "o.csv", "--cashflows", "o.csv"], "already an output"),
        (["-o", "o.csv", "--cashflows", "none/c.csv"], "there is no folder"),
        (["--show", "reserve(duraton)"], "did you mean `duration`"),
        (["--column", "aeg=age"], "no input `aeg`"),
        (["--ignore", "terms"], "did you mean `term`"),
    ],
)
def test_refusals_write_nothing(run, folder, monkeypatch, options, cause):
    monkeypatch.setattr("productdsl.limits.SHEET_ROWS", 3)
    policies(3).to_csv("p.csv", index=False)
    assert cause in run(*VALUE, *options, exits=2).stderr
    assert files(folder) == ["e.product", "p.csv"]


def test_progress(run, small_batches, monkeypatch):
    monkeypatch.setattr("productdsl.display.terminal.QUIET_SECONDS", 0)
    monkeypatch.setattr("productdsl.display.terminal.LOG_SECONDS", 0)
    policies(60).to_csv("p.csv", index=False)
    shares = [int(line[9:-1]) for line in run(*VALUE).stderr.splitlines()]
    assert len(shares) > 2
    assert shares == sorted(shares)
    assert shares[-1] == 100


@pytest.mark.skipif(os.name != "posix", reason="needs signals")
@pytest.mark.parametrize(("ending", "code"), [("interrupt", 130), ("pipe", 141)])
def test_a_run_that_is_cut_short_leaves_nothing(folder, ending, code):
    # The rejected rows overfill the pipe, which holds the run in its middle.
    write("p.csv", "age,term\n" + "30,10\n30,x\n" * 10_000)
    command = [sys.executable, "-m", "productdsl", *VALUE, "--cashflows", "c.parquet"]
    command += (
        ["--skip-bad-rows", "-o", "o.csv"] if ending == "interrupt" else ["--rejected", "r.csv", "-o", "-"]
    )
    with subprocess.Popen(
        command,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.default_int_handler),
    ) as process:
        if ending == "interrupt":
            process.stderr.readline()
            process.send_signal(signal.SIGINT)
        else:
            process.stdout.close()
        assert b"Traceback" not in process.stderr.read()
    assert process.returncode == code
    assert files(folder) == ["e.product", "p.csv"]
