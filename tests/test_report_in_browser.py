"""Reports as headless Chromium shows them. Skipped where there is no Chromium."""

import shutil

import pytest
from reported import KINDS, page_of

CHROMIUM = next(
    filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None
)
pytestmark = pytest.mark.skipif(CHROMIUM is None, reason="Chromium is not installed")

FAULTS = """() => {
  const faults = [], root = document.documentElement, box = (node) => node.getBoundingClientRect();
  if (root.scrollWidth > root.clientWidth) faults.push("the page scrolls sideways");
  for (const node of document.querySelectorAll(".table, td, th, pre, dd"))
    if (node.scrollWidth > node.clientWidth + 1) faults.push(`spills: ${node.textContent}`);
  for (const svg of document.querySelectorAll("svg")) {
    const texts = [...svg.querySelectorAll("text")], frame = box(svg), boxes = texts.map(box);
    boxes.forEach((a, i) => {
      if (a.left < frame.left - 1 || a.right > frame.right + 1 ||
          a.top < frame.top - 2 || a.bottom > frame.bottom + 2)
        faults.push(`cut off: ${texts[i].textContent}`);
      boxes.slice(0, i).forEach((b, j) => {
        if (Math.min(a.right, b.right) - Math.max(a.left, b.left) > 1 &&
            Math.min(a.bottom, b.bottom) - Math.max(a.top, b.top) > 2)
          faults.push(`overlap: ${texts[i].textContent}, ${texts[j].textContent}`);
      });
    });
  }
  return faults;
}"""


@pytest.fixture(scope="module")
def browser():
    with pytest.importorskip("playwright.sync_api").sync_playwright() as playwright:
        yield playwright.chromium.launch(
            executable_path=CHROMIUM, args=["--disable-gpu", "--disable-quic"]
        )


@pytest.mark.parametrize("kind", KINDS)
def test_a_report_loads_alone_and_fits_a_desktop_and_a_phone(browser, kind, tmp_path):
    file = tmp_path / "report.html"
    file.write_text(page_of(kind), encoding="utf-8")
    with browser.new_page() as page:
        requests, complaints = [], []
        page.on("request", lambda request: requests.append(request.url))
        page.on("console", lambda message: complaints.append(message.text))
        page.on("pageerror", complaints.append)
        page.goto(file.as_uri())
        assert page.locator("figure svg").count() > 0
        for width in (1280, 780, 360):
            page.set_viewport_size({"width": width, "height": 800})
            assert page.evaluate(FAULTS) == [], f"at {width} px"
    assert requests == [file.as_uri()]
    assert complaints == []
