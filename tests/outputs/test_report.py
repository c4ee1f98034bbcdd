"""The report, in a real browser that has no network."""

import shutil

import pytest
from playwright.sync_api import sync_playwright

import vk_firedrake as vk

pytestmark = pytest.mark.slow

TITLE = "</title><script>window.ran = true</script> & $x"


def test_the_view_turns_the_slider_moves_and_text_stays_text(tmp_path):
    plate = {"thickness": "2um", "youngs_modulus": "170GPa", "poisson_ratio": 0.22}
    path = vk.sweep(
        vk.ObstacleProblem(vk.domain("disc", "400um"), "-2um", "-50kPa", **plate), "load", steps=5, levels=3
    )
    vk.save_results(path, tmp_path, title=TITLE)
    lowest, eye = (
        "Math.min(...document.getElementById('view').data[0].z)",
        "document.getElementById('view')._fullLayout.scene._scene.getCamera().eye.x",
    )
    with sync_playwright() as driver:
        flags = ["--disable-background-networking", "--enable-unsafe-swiftshader"]
        browser = driver.chromium.launch(executable_path=shutil.which("chromium"), args=flags)
        page, requests, faults = browser.new_context(offline=True).new_page(), [], []
        page.on("request", lambda request: requests.append(request.url))
        page.on("pageerror", lambda error: faults.append(error))
        page.goto((tmp_path / "report.html").as_uri())
        page.wait_for_selector("#view canvas")
        assert page.inner_text("h1") == TITLE and page.evaluate("window.ran") is None
        assert page.evaluate("document.getElementById('outline').naturalWidth") > 500
        assert "±" in page.inner_text("#results") and "µm" in page.inner_text("#results")
        assert page.evaluate(lowest) == pytest.approx(1e6 * path.rows[-1]["deflection"], rel=1e-3)
        page.fill("#step", "0")
        assert page.evaluate(lowest) == pytest.approx(1e6 * path.rows[0]["deflection"], rel=1e-3)
        assert page.inner_text("#step-label") == "step 1 of 5, load -10 kPa"

        page.locator("#view").scroll_into_view_if_needed()
        box, before = page.locator("#view").bounding_box(), page.evaluate(eye)
        x, y = box["x"] + box["width"] / 2, box["y"] + box["height"] / 2
        page.mouse.move(x, y)
        page.mouse.down()
        page.mouse.move(x + 150, y, steps=10)
        page.mouse.up()
        page.wait_for_function(f"() => Math.abs({eye} - ({before})) > 0.05")
        page.screenshot(path=tmp_path / "page.png", full_page=True)
        browser.close()
    assert not faults
    assert [url for url in requests if not url.startswith(("file:", "data:", "blob:"))] == []


def test_the_report_of_level_8_is_under_10_megabytes(tmp_path):
    vk.save_results(vk.solve(vk.example("example2"), 8, stability=False), tmp_path)
    print("bytes", (tmp_path / "report.html").stat().st_size)
    assert (tmp_path / "report.html").stat().st_size < 10e6


def test_the_report_repeats_the_notes_on_a_drawing(data, tmp_path):
    with pytest.warns(vk.PlateWarning, match="unplotted layer"):
        plate = vk.domain(data / "drawings" / "construction_noplot.dxf")
    vk.save_results(vk.solve(vk.ObstacleProblem(plate, load=-1e-5), 1), tmp_path)
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "unplotted layer Construction" in page and 'id="outline"' in page
