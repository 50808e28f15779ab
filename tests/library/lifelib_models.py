"""Opens lifelib's country models, and their inputs, where the package is installed."""

from contextlib import contextmanager
from importlib.util import find_spec
from pathlib import Path

import pytest
from library.textbook import ROOT

EXAMPLES = ROOT / "examples" / "lifelib"


def folder_of(library, product):
    """Found without importing lifelib, which is slow to start."""
    lifelib = find_spec("lifelib") or pytest.skip("lifelib is not installed")
    return Path(lifelib.origin).parent / "libraries" / library / "products" / product


@contextmanager
def lifelib_model(library, product):
    import modelx

    [system] = folder_of(library, product).glob("*/_system.json")
    model = modelx.read_model(system.parent)
    try:
        yield model
    finally:
        model.close()
