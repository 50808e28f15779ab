"""W1: one quote from the command line, as a whole process."""

import os
import subprocess
import sys
from pathlib import Path

from timing import OURS, race

PRODUCT = Path(__file__).parent.parent / "products" / "endowment_refund.product"
AS_INSTALLED = {name: value for name, value in os.environ.items() if name != "PYTHONDONTWRITEBYTECODE"}
"""An environment in which bytecode is cached."""


def startup() -> None:
    def bare() -> None:
        subprocess.run([sys.executable, "-c", "import numpy, lark"], check=True, env=AS_INSTALLED)

    def price() -> None:
        command = [Path(sys.executable).with_name("productdsl"), "price", PRODUCT]
        assert (
            b"P = 0.041877631"
            in subprocess.run(command, check=True, env=AS_INSTALLED, capture_output=True).stdout
        )

    race("W1: `productdsl price` on the endowment with refund", {"import numpy, lark": bare, OURS: price}, 31)
