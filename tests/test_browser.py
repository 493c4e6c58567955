"""The built book, as a browser shows it. Run `make browse`."""

import re
import shutil
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import unquote, urlsplit

import pytest
import yaml
from playwright.sync_api import expect, sync_playwright
from support import TOP

from riskset._book.publish.notebooks import chapters

pytestmark = pytest.mark.browser

HTML = TOP / "_build" / "html"
TOC = yaml.safe_load((TOP / "_toc.yml").read_text(encoding="utf-8"))
PAGES = [TOC["root"], *(page["file"] for part in TOC["parts"] for page in part["chapters"])]
QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]


class Files(SimpleHTTPRequestHandler):
    def log_message(self, *_):
        pass


@pytest.fixture(scope="module")
def site():
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(Files, directory=HTML)) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}/"
        server.shutdown()


@pytest.fixture(scope="module")
def browser():
    with sync_playwright() as playwright:
        installed = shutil.which("chromium") or shutil.which("chromium-browser")
        yield playwright.chromium.launch(executable_path=installed, args=QUIET)


@pytest.fixture
def page(browser, site):
    """A page that may reach the book only, and must meet no missing file and no script error."""
    faults = []

    def refuse(route):
        faults.append(f"outside: {route.request.url}")
        route.abort()

    page = browser.new_page(viewport={"width": 1280, "height": 900})
    page.set_default_timeout(15_000)
    page.route(lambda url: not url.startswith(site), refuse)
    page.on("response", lambda r: r.ok or "favicon" in r.url or faults.append(r.url))
    page.on("pageerror", lambda error: faults.append(str(error)))
    yield page
    page.close()
    assert faults == []


@pytest.mark.parametrize("name", PAGES)
def test_a_page(page, site, name):
    page.goto(f"{site}{name}.html")
    formulas = page.locator("article .math").count()
    expect(page.locator("article .math > mjx-container")).to_have_count(formulas, timeout=30_000)
    assert page.locator("mjx-merror").count() == 0
    assert not re.search(
        r"\{(glue|cite|ref|eq|numref)\b", page.locator("article").first.inner_text()
    )
    pictures = "images => images.filter(i => !i.naturalWidth || i.alt.length < 20).map(i => i.src)"
    assert page.locator("article img").evaluate_all(pictures) == []
    for link in set(page.locator("a[href]").evaluate_all("links => links.map(a => a.href)")):
        if link.startswith(site):
            target, anchor = HTML / unquote(urlsplit(link).path[1:]), urlsplit(link).fragment
            assert target.is_file(), link
            assert not anchor or f'id="{unquote(anchor)}"' in target.read_text("utf-8"), link
    if name.removeprefix("book/") in chapters(TOP):
        assert page.get_by_text("Download this chapter").get_attribute("href").endswith(".ipynb")
        assert page.locator(".solution").count() == page.locator(".exercise").count() >= 3
        solution = page.locator(".solution").first
        folded = solution.bounding_box()["height"]
        solution.locator(".admonition-title").click()
        page.wait_for_function(
            "([e, h]) => e.offsetHeight > h + 30", arg=[solution.element_handle(), folded]
        )
    page.set_viewport_size({"width": 390, "height": 800})
    page.wait_for_function("document.documentElement.scrollWidth <= 390")


def test_search_finds_a_term(page, site):
    page.goto(f"{site}search.html?q=Wellner")
    expect(page.locator("#search-results")).to_contain_text("Survival after infarction")
