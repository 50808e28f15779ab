"""On a scheduler and two worker processes on loopback, started in a folder that has none of the files."""

import contextlib
import socket
from pathlib import Path

import pandas as pd
import pytest
from portfolio.policy_samples import column, policies, write
from reference import close

from productdsl.portfolio.cluster import Cluster

distributed = pytest.importorskip("distributed")

PRODUCT = """
input age = 40
input term = 10
input sum_assured = 1
input rates_file = "light.csv"
basis "own.basis"
life insured aged age on table(rates_file)
premium P yearly in advance for term years while insured is alive
benefit sum_assured * lookup("share.csv", 1) on death of insured within term years paid at end of year
solve P
"""
VALUE = ("value", "t.product", "p.csv", "--basis", "bases/other.basis", "--show", "P")


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    empty = tmp_path_factory.mktemp("workers")
    local = {
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "scheduler_kwargs": {"dashboard": False},
    }
    with contextlib.chdir(empty):
        cluster = distributed.LocalCluster(
            n_workers=2, threads_per_worker=1, local_directory=str(empty), **local
        )
        with distributed.Client(cluster, set_as_default=False) as client:
            assert set(client.run(Path.cwd).values()) == {empty}
    with cluster:
        yield cluster


@pytest.fixture
def portfolio(folder, small_batches):
    (folder / "bases").mkdir()
    write("t.product", PRODUCT)
    write("bases/other.basis", 'interest lookup("rate.csv", 1)\n')
    write("bases/rate.csv", "key,rate\n1,0.25\n2,0.5\n")
    write("share.csv", "key,share\n1,0.5\n2,1\n")
    for name, rate in (("light.csv", 0.01), ("heavy", 0.02)):
        write(name, "age,qx\n" + "".join(f"{age},{rate}\n" for age in range(90)))
    frame = policies(120).assign(rates_file=["light.csv", "heavy"] * 59 + ["absent.csv", "light.csv"])
    frame.loc[119, "age"] = 95
    frame.to_csv("p.csv", index=False)
    return frame


def both_ways(run, cluster, *options):
    outputs = ("-o", "o.csv", "--cashflows", "c.csv", "--rejected", "r.csv")
    results = []
    for where in (["--scheduler", cluster.scheduler_address], []):
        summary = run(*VALUE, *options, *outputs, *where).stdout
        results.append([summary, *(Path(name).read_text() for name in outputs[1::2])])
    assert results[0] == results[1]


@pytest.mark.parametrize("source", ["p.csv", "parts"])
def test_a_report_equals_the_local_one(run, cluster, portfolio, source):
    Path("parts").mkdir()
    # A total of exactly half a cent could be rounded either way.
    portfolio["sum_assured"] = 1000
    for start in (0, 59):
        portfolio[start : start + 59].to_parquet(f"parts/{start}.parquet", index=False)
    pages = []
    for where in (["--scheduler", cluster.scheduler_address], []):
        run(*VALUE[:2], source, *VALUE[3:], "--start", "1", "--skip-bad-rows", "--report", "r.html", *where)
        pages.append(
            [
                each
                for each in Path("r.html").read_text("utf-8").splitlines()
                if "workers" not in each and each
            ]
        )
    assert pages[0] == pages[1]
    assert all(name in "".join(pages[0]) for name in ("<code>heavy<", "<code>rate.csv<", "Expected reserves"))


def test_results_equal_the_local_ones(run, cluster, portfolio):
    both_ways(run, cluster)
    # With a level rate of mortality, the premium is one year's discounted claim.
    assert column("o.csv", "P") == close(
        list(portfolio.sum_assured[:118] * 0.5 * [*[0.01, 0.02] * 59] / 1.25)
    )
    assert column("r.csv", "row") == [120, 121]


def test_a_worker_dies(run, cluster, portfolio, monkeypatch):
    start, started = Cluster.start, []

    def start_and_kill(self, task, batch):
        started.append(start(self, task, batch))
        if len(started) == 4:
            cluster.workers[0].process.process._process.kill()
        return started[-1]

    monkeypatch.setattr(Cluster, "start", start_and_kill)
    victim = cluster.workers[0].worker_address
    both_ways(run, cluster, "--pooled")
    assert len(started) > 8
    assert victim not in cluster.scheduler.workers


def test_no_scheduler_at_the_address(run, portfolio, monkeypatch):
    monkeypatch.setattr("productdsl.portfolio.cluster.CONNECT_SECONDS", 0.2)
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{silent.getsockname()[1]}"
        assert (
            "cannot reach a Dask scheduler"
            in run(*VALUE, "--scheduler", address, "-o", "o.csv", exits=2).stderr
        )
    assert not Path("o.csv").exists()


BOOK = """use "t.product" where rates_file == "light.csv" with term = 5
use "t.product" where rates_file != "light.csv"
show P
total by rates_file
"""


@pytest.mark.parametrize("can_see", [True, False])
def test_workers_read_and_write_the_parts_of_a_portfolio(run, cluster, portfolio, monkeypatch, can_see):
    write("own.basis", "interest 3%")
    write("b.portfolio", BOOK)
    Path("parts").mkdir()
    for start in range(0, 120, 40):
        portfolio[start : start + 40].to_parquet(f"parts/{start}.parquet", index=False)
    run("value", "b.portfolio", "p.csv", "--skip-bad-rows", "-o", "here.csv", "--totals", "here_totals.csv")
    monkeypatch.setattr(Cluster, "start" if can_see else "can_see", None if can_see else lambda *_: False)
    options = ("--scheduler", cluster.scheduler_address, "--totals", "totals.csv", "--skip-bad-rows")
    output = run("value", "b.portfolio", "parts", "-o", "values", *options).output
    assert ("the workers read its 3 parts themselves" in output) == can_see
    assert "80.parquet, row 40" in output
    assert list(pd.read_parquet("values")["P"]) == close(column("here.csv", "P"))
    assert column("totals.csv", "P") == close(column("here_totals.csv", "P"))
    assert (
        "something of that name is there"
        in run("value", "b.portfolio", "parts", "-o", "values", exits=2).output
    )
