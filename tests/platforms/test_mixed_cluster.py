"""A client and a worker on different systems are imitated, by what passes between them."""

import pickle
import pickletools
from pathlib import PurePosixPath, PureWindowsPath

import numpy as np
import pytest
from reference import close

from productdsl.diagnostics import error
from productdsl.files.worker_files import NotShipped
from productdsl.messages import Message
from productdsl.portfolio import cluster
from productdsl.portfolio.job import Order, Policies
from productdsl.portfolio.pooling import Pool, value_batch
from productdsl.portfolio.request import Reading, Request
from productdsl.version import __version__

PRODUCT = r"""
input rates = "AT-49 M"
input rate = 25%
basis "..\bases\own.basis"
life insured aged 40 on table(rates)
premium P at issue
benefit share on death of insured within 1 year paid at end of year
solve P
"""
BASIS = 'interest rate\nlet share = lookup("more\\share.csv", 1)\n'


def level(rate):
    return "age,qx\n" + "".join(f"{age},{rate}\n" for age in range(90))


def sent(value):
    data = pickle.dumps(value)
    assert not [word for _, word, _ in pickletools.genops(data) if str(word).startswith("pathlib")]
    return pickle.loads(data)


def valued(product, disk, flavour, **columns):
    """Answers the worker's requests from `disk`, as the client does from its own."""
    disk = {flavour(name).as_posix(): text.encode() for name, text in disk.items()}
    files = {name: data for name, data in disk.items() if name.endswith((".product", ".basis"))}
    request = Request(product, {}, Order(("P",), {}, {}), Reading())
    columns = {"rates": np.array(columns["rates"], object), "rate": np.array(columns["rate"])}
    parcel = cluster._Parcel(__version__, product, request, list(columns), files, flavour is PureWindowsPath)

    policies = Policies(len(columns["rate"]), columns)

    def work(book):
        return value_batch(book.jobs[0], policies, Pool(), None)

    while isinstance(result := sent(cluster._work(sent(parcel), work)), NotShipped):
        (name,) = result.args
        files[name] = disk.get(name) or error(Message("files.missing", path=flavour(name)))
    return result


def test_a_windows_clients_names_keep_their_meaning():
    disk = {
        r"C:\work\t.product": PRODUCT,
        r"C:\work\..\bases\own.basis": BASIS,
        r"C:\work\..\bases\more\share.csv": "key,share\n1,0.5\n2,1\n",
        r"C:\work\tables\q.csv": level(0.01),
        r"D:\q.csv": level(0.02),
        r"C:\q": level(0.03),
        r"\\server\share\q.csv": level(0.04),
        r"C:\work\tables\bad.csv": level(0.01).replace("41,0.01", "41,?"),
    }
    names = [r"tables\q.csv", r"D:\q.csv", r"\q", r"\\server\share\q.csv", r"tables\bad.csv", "D:absent.csv"]
    result = valued("C:/work/t.product", disk, PureWindowsPath, rates=names, rate=[0.25, 0.25, 0.25, 4, 1, 1])
    assert list(result.values[0]) == close([0.005 / 1.25, 0.01 / 1.25, 0.015 / 1.25, 0.02 / 5])
    bad, absent = (cause.render() for _, cause in result.causes)
    assert r"C:\work\tables\bad.csv" in bad
    assert "there is no file `D:absent.csv`" in absent
    assert r"C:\work\..\bases\own.basis:1" in result.warnings[0].render()


@pytest.mark.parametrize("flavour", [PurePosixPath, PureWindowsPath])
def test_a_worker_never_reads_its_own_disk(flavour, tmp_path):
    (tmp_path / "own").write_text(level(0.5))
    product = PRODUCT.replace(r'basis "..\bases\own.basis"', "interest rate\nlet share = 1")
    name = f"{flavour.__name__}.product"
    result = valued(name, {name: product}, flavour, rates=["own"], rate=[0.05])
    assert "no bundled table or file called `own`" in result.causes[0][1].message


def test_an_error_for_the_whole_job_crosses_too():
    fault = valued("broken.product", {"broken.product": "benefit"}, PurePosixPath, rates=["a"], rate=[0.05])
    assert "broken.product:1" in str(fault)
