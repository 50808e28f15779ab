"""The pages that list the library stay in step with it."""

import re

from library.textbook import PRODUCTS, ROOT


def linked_products(page):
    links = re.findall(r"\]\(([\w./]+\.product)\)", page.read_text(encoding="utf-8"))
    return {(page.parent / link).resolve() for link in links}


def test_the_readme_lists_every_product():
    assert linked_products(PRODUCTS / "README.md") == {path.resolve() for path in PRODUCTS.rglob("*.product")}


def test_the_lectures_page_links_every_product_that_cites_them():
    cited = re.compile(r'^test "(Pires and Costa|Amaral)', re.MULTILINE)
    citing = {path.resolve() for path in PRODUCTS.glob("*.product") if cited.search(path.read_text("utf-8"))}
    assert linked_products(ROOT / "docs" / "lectures.md") == citing
