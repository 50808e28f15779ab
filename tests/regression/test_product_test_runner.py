import subprocess
import sys
from pathlib import Path
from xml.etree import ElementTree

import pytest
from workbench import ENDOWMENT, WORKED_EXAMPLE, edit, run, write


@pytest.mark.parametrize(
    ("line", "said"),
    [
        ("expect P = 0.041877632", "expected 0.041877632, actual 0.0418776305"),
        ("expect P = 0.0418", "the tolerance is 5e-05"),
        ("expect P = 4.18%", "expected 4.18%"),
        ("expect P = 0.05 within 0.008", "the tolerance is 0.008"),
        ("expect P = 0", "expected 0,"),
        ("expect P <= 0.0418776", "expected <= 0.0418776"),
        ("expect reserve(15) < 1", "expected < 1"),
        ("expect P / (term - 15) = 1", "zero"),
        ("expect P = 0.04 within -1", "cannot be negative"),
    ],
)
def test_a_product_that_must_fail(line, said):
    write("a.product", f"{ENDOWMENT}{WORKED_EXAMPLE}  {line}\n")
    result = run("test", "a.product", exits=1)
    assert said in result.stderr
    assert "a.product:18:" in result.stderr
    assert "0 passed, 1 failed" in result.stdout


def test_a_test_whose_inputs_have_no_price_fails():
    write("a.product", ENDOWMENT + 'test "too old" with age = 130\n  expect P > 0\n')
    assert "FAIL a.product: too old" in run("test", ".", exits=1).stdout


def test_finding_no_test_is_not_a_pass():
    assert "no `.product` or `.portfolio` file" in run("test", ".", exits=2).stderr
    write("a.product", ENDOWMENT)
    assert "no tests were found" in run("test", ".", exits=2).stderr
    write("sub/b.product", ENDOWMENT + WORKED_EXAMPLE)
    assert "1 passed, 0 failed, 1 file untested" in run("test", ".").stdout


def test_junit_has_every_outcome_and_keeps_titles_as_text():
    write("a.product", "benefit")
    write("b.product", ENDOWMENT + WORKED_EXAMPLE + 'test "<b> & \x01 prêmio"\n  expect P = 1\n')
    run("test", ".", "--junit", "out.xml", exits=2)
    root = ElementTree.parse("out.xml").getroot()
    assert [root.get(name) for name in ("tests", "failures", "errors")] == ["3", "1", "1"]
    cases = {case.get("name"): [child.tag for child in case] for case in root.iter("testcase")}
    assert cases == {"load": ["error"], "worked example": [], "<b> & \ufffd prêmio": ["failure"]}
    assert "b.product:19:3" in root.find(".//failure").text
    # Of those that junit-10.xsd allows.
    assert {name for case in root.iter("testcase") for name in case.attrib} == {"name", "classname"}
    assert [suite.get("file") for suite in root] == ["a.product", "b.product"]


def pytest_output(*arguments):
    options = ["-rA", "-p", "no:cacheprovider", "-p", "no:hypothesispytest", *arguments]
    return subprocess.run([sys.executable, "-m", "pytest", *options], capture_output=True, text=True).stdout


def test_pytest_collects_tests_snapshots_and_broken_files():
    write("a.product", ENDOWMENT + WORKED_EXAMPLE * 2)
    write("b.product", ENDOWMENT + WORKED_EXAMPLE)
    run("test", "--update", ".")
    edit("b.product", "85%", "90%")
    write("c.product", "benefit")
    output = pytest_output()
    assert "3 failed, 3 passed" in output
    assert "PASSED a.product::worked example (2)" in output
    assert "FAILED b.product::snapshot" in output
    assert "FAILED c.product::load" in output
    assert "expected 0.041877631" in output


def test_the_plugin_loads_nothing_for_other_files():
    script = """
import sys, pathlib
from productdsl.regression.pytest_plugin import pytest_collect_file
assert pytest_collect_file(pathlib.Path("test_a.py"), None) is None
assert not {"numpy", "lark", "pydantic"} & sys.modules.keys()
"""
    subprocess.run([sys.executable, "-c", script], check=True)
    assert not list(Path().iterdir())


def test_pytest_leaves_the_files_of_other_programs_alone():
    write("test_own.py", "def test_own(): assert True")
    write("eclipse/a.product", '<?xml version="1.0"?>\n<license>\nproduct of ours\n</license>')
    write("shop/a.product", '{"name": "kettle"}')
    write("shop/b.product", "product = kettle\ntest: true\n")
    write("shop/c.product", "\x89PNG\0")
    write("shop/d.product", "")
    write("tools/lib/site-packages/a.product", "benefit")
    broken = {
        "typo/a.product": ENDOWMENT.replace("product", "prodcut"),
        "merge/a.product": "<<<<<<< HEAD\n" + ENDOWMENT,
        "merge/beside.product": "nonsense",
        "emptied/a.product": "",
    }
    for name, text in broken.items():
        write(name, text)
    write("emptied/a.snapshot.json", "{}")
    Path("wide.product").write_text(ENDOWMENT + WORKED_EXAMPLE, encoding="utf-16")
    output = pytest_output()
    assert "4 failed, 2 passed" in output
    assert [name for name in broken if f"FAILED {name}::load" not in output] == []
    assert "1 failed" in pytest_output("shop/d.product")


def test_the_plugin_fits_the_hook_of_pytest_6():
    script = """
import pluggy, pytest
del pytest.version_tuple
from productdsl.regression import pytest_plugin

class Hooks:
    @pluggy.HookspecMarker("pytest")
    def pytest_collect_file(self, path, parent): ...

manager = pluggy.PluginManager("pytest")
manager.add_hookspecs(Hooks)
pytest.hookimpl(pytest_plugin.pytest_collect_file)
manager.register(pytest_plugin)
assert manager.hook.pytest_collect_file(path="a.product", parent=None) == []
"""
    write("a.product", ENDOWMENT)
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert "a.product was not tested: productdsl needs pytest 7" in done.stderr


@pytest.mark.parametrize("command", ["check", "test", "mutate", "fmt"])
def test_folder_searches_skip_environments(command):
    for mark in ("venv/pyvenv.cfg", "tools/conda/conda-meta/history"):
        write(mark, "")
    for folder in ("venv/share", "tools/conda/share", "Lib/site-packages", ".hidden"):
        write(f"{folder}/a.product", ENDOWMENT + WORKED_EXAMPLE)
    assert "there is no `.product`" in run(command, ".", exits=2).stderr
    run(command, "venv")
