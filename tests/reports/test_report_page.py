"""The HTML in a real browser, with no network."""

import pytest
from playwright.sync_api import sync_playwright
from reports.report_helpers import KINDS, TERM, program, rendered, run_of

from productdsl.reports.notebook import quote_html

PHONE, DESK = 360, 1280
FAULTS = """() => {
  const shown = selector => [...document.querySelectorAll(selector)].filter(each => each.checkVisibility());
  const outside = (inner, outer) => inner.left < outer.left - 2 || inner.right > outer.right + 2;
  const box = each => each.getBoundingClientRect();
  const scrolls = each => each.scrollWidth > each.clientWidth + 1;
  const faults = scrolls(document.documentElement) ? ["the page scrolls sideways"] : [];
  for (const each of shown(innerWidth > 700 ? ".formula, .scroll" : ".formula"))
    if (scrolls(each)) faults.push("clipped: " + each.textContent.slice(0, 60));
  for (const chart of shown("svg")) {
    const labels = [...chart.querySelectorAll("text")];
    labels.forEach((label, index) => {
      const own = box(label);
      const meets = other => Math.min(own.right, other.right) > Math.max(own.left, other.left)
        && Math.min(own.bottom, other.bottom) > Math.max(own.top, other.top) + 2;
      if (outside(own, box(chart)) || own.height < 10 || labels.slice(0, index).map(box).some(meets))
        faults.push("label: " + label.textContent);
    });
  }
  for (const link of document.querySelectorAll("a"))
    if (!document.querySelector(link.getAttribute("href"))) faults.push("link: " + link.textContent);
  return faults;
}"""


@pytest.fixture(scope="module")
def browser():
    path = program("chromium")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path)


@pytest.fixture
def page(browser):
    context = browser.new_context(offline=True)
    page, complaints = context.new_page(), []
    page.on("console", lambda message: complaints.append(message.text))
    page.on("request", lambda request: complaints.append(request.url))
    yield page
    context.close()
    assert [each for each in complaints if not each.startswith("data:")] == []


@pytest.mark.parametrize(("name", "language"), KINDS.items())
@pytest.mark.slow
def test_nothing_is_clipped_or_crowded(page, name, language):
    page.set_content(rendered(name, language, ".html").decode())
    assert page.evaluate("document.fonts.ready.then(fonts => [...fonts].map(each => each.status))") == [
        "loaded"
    ]
    page.evaluate("document.querySelectorAll('details').forEach(each => each.open = true)")
    for width in (PHONE, DESK):
        page.set_viewport_size({"width": width, "height": 800})
        assert page.evaluate(FAULTS) == []
        assert page.locator("svg:visible").count() >= 3


def test_formulas_are_set_as_mathematics_and_folded_tables_print(page):
    page.set_content(rendered("endowment_refund", "pt", ".html").decode())
    top, bottom = (
        each.bounding_box() for each in page.locator("#equation mfrac:visible").first.locator("> *").all()
    )
    assert top["y"] + top["height"] <= bottom["y"]
    assert page.locator(".angle").first.evaluate("each => getComputedStyle(each).borderRightStyle") == "solid"
    is_shown = "document.querySelector('#periods table').checkVisibility()"
    assert not page.evaluate(is_shown)
    page.emulate_media(media="print")
    assert page.evaluate(is_shown)


def test_a_quote_leaves_the_notebook_around_it_alone(page):
    around = "<h1>a</h1><p class='note'>b</p><table><td>c</table><pre>d</pre><math><mi>e</mi></math>"
    styles = """[document.body, ...document.querySelectorAll('#around *')].map(each => {
      const style = getComputedStyle(each);
      return [...style].filter(name => !/size$|height|origin/.test(name) || name == 'font-size')
        .map(name => style.getPropertyValue(name)).join();
    })"""
    page.set_content(f"<div id='around'>{around}</div>")
    before = page.evaluate(styles)
    page.set_content(f"<div id='around'>{around}</div>{quote_html(run_of(TERM))}")
    assert page.evaluate(styles) == before
    assert page.locator(".productdsl mfrac:visible").count() > 0
