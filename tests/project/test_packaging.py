import ast
import json
import re
import subprocess
import sys
import tomllib
from importlib.metadata import packages_distributions
from pathlib import Path

import yaml

ROOT = Path(__file__).parents[2]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
EXTRAS = PROJECT["optional-dependencies"]


def names(requirements):
    return {re.match(r"[\w.-]+", each)[0].lower().replace("_", "-") for each in requirements}


def test_what_is_required_is_what_is_imported():
    modules = set()
    for file in (ROOT / "productdsl").rglob("*.py"):
        for node in ast.walk(ast.parse(file.read_bytes())):
            if isinstance(node, ast.Import | ast.ImportFrom):
                modules.add(getattr(node, "module", node.names[0].name).partition(".")[0])
    # pytest loads the plugin itself, and pygls fixes the version of lsprotocol.
    modules -= {*sys.stdlib_module_names, "productdsl", "pytest", "lsprotocol"}
    installed = packages_distributions()
    imported = {min(names(installed[module]), key=len) for module in modules}
    optional = names(each for extra in ("pdf", "cluster", "editor") for each in EXTRAS[extra])
    assert imported - optional == names(PROJECT["dependencies"])


def test_the_hooks_bring_the_tables_of_the_soa():
    hooks = yaml.safe_load((ROOT / ".pre-commit-hooks.yaml").read_bytes())
    assert [hook["additional_dependencies"] for hook in hooks] == [EXTRAS["soa"]] * 3


def test_the_extension_says_what_restricted_mode_limits():
    manifest = json.loads((ROOT / "editors" / "vscode" / "package.json").read_bytes())
    assert "Restricted Mode" in manifest["capabilities"]["untrustedWorkspaces"]["description"]


def test_importing_the_engine_allocates_no_large_block():
    code = "import numpy, tracemalloc as t; t.start(); import productdsl.api; print(t.get_traced_memory()[1])"
    assert int(subprocess.run([sys.executable, "-c", code], capture_output=True, check=True).stdout) < 20e6
