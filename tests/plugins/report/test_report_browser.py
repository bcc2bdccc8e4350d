"""The report in Chromium."""

import json
import shutil
from contextlib import contextmanager

import numpy as np
import pandas as pd
import pytest
from axe_playwright_python.sync_playwright import Axe
from playwright.sync_api import expect, sync_playwright

import arealis
from arealis.cli import main

pytestmark = pytest.mark.slow

HOSTILE = "<script>alert(1)</script>"
BREAKER = "\"'></svg></script><img src=x onerror=alert(2)>"
QUIET = ["--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking"]
QUIET += ["--disable-component-update", "--disable-sync"]


@pytest.fixture(scope="module")
def browser(unavailable):
    if not (path := shutil.which("chromium") or shutil.which("chromium-browser")):
        unavailable("Chromium is not on PATH.")
    with sync_playwright() as playwright:
        expect.set_options(timeout=30_000)
        browser = playwright.chromium.launch(executable_path=path, args=QUIET)
        yield browser
        browser.close()


@contextmanager
def opened(browser, out, width=1200, at="step-1", **settings):
    """Open a report, and fail on any message, error, dialog or request that it causes."""
    address, events = (out / "report.html").as_uri(), []
    page = browser.new_page(viewport={"width": width, "height": 900}, offline=True, **settings)
    page.on("console", lambda message: events.append(message.text))
    page.on("pageerror", lambda error: events.append(str(error)))
    page.on("dialog", lambda dialog: (events.append(dialog.message), dialog.dismiss()))
    page.on("request", lambda asked: asked.url.startswith((address, "data:")) or events.append(asked.url))
    page.goto(f"{address}#{at}")
    if settings.get("java_script_enabled", True):
        expect(page.locator(f"#{at}").get_by_text("Loading.")).to_have_count(0)
    yield page
    page.close()
    assert not events


def run(round_file, folder):
    arealis.run(round_file, workspace=folder / "workspace", out=folder / "out")
    return folder / "out"


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    """The example, with hostile labels and two of the survey's categories swapped."""
    folder = tmp_path_factory.mktemp("demo")
    main(["init", str(folder / "in")])
    first, second, third = pd.read_csv(folder / "in/survey.csv")["category"].unique()[:3]
    for path in (folder / "in").glob("*.csv"):
        table = pd.read_csv(path, dtype=str).replace({first: BREAKER})
        if path.name == "areas.csv":
            table.loc[[0, 5], "name"] = [HOSTILE, "Äänekoski"]
        if path.name == "survey.csv":
            table = table.replace({second: third, third: second})
        table.to_csv(path, index=False)
    return run(folder / "in/round.toml", folder)


def column(page, key):
    return page.locator(f".finder td[data-key={key}]").all_inner_texts()


def numbers(page, key):
    return [float(text.replace(",", "").rstrip("%")) for text in column(page, key)]


def serious_violations(page):
    found = Axe().run(page).response["violations"]
    return [(one["id"], one["nodes"][0]["html"]) for one in found if one["impact"] in ("serious", "critical")]


def test_a_hostile_name_stays_text_and_can_be_found(browser, demo):
    cells = pd.read_csv(demo / "tenure.csv")
    with opened(browser, demo) as page:
        page.get_by_label("Search").fill(HOSTILE)
        own = cells[cells["area"] == cells["area"][0]]
        assert column(page, "name") == [HOSTILE] * len(own)
        assert numbers(page, "estimate") == own["estimate"].round().tolist()
        assert numbers(page, "share") == pytest.approx(100 * own["share"], abs=0.0051)
        assert BREAKER in column(page, "series") and page.locator("img").count() == 0
        page.get_by_label("Search").fill("aanekoski")
        assert set(column(page, "name")) == {"Äänekoski"}
        page.get_by_label("Search").fill("no such place")
        expect(page.get_by_role("status")).to_have_text("No cell matches.")


def test_the_table_sorts_pages_and_filters(browser, demo):
    cells = pd.read_csv(demo / "tenure.csv")
    with opened(browser, demo) as page:
        page.get_by_role("button", name="Estimate").click()
        assert numbers(page, "estimate") == cells["estimate"].nsmallest(12).round().tolist()
        page.get_by_role("button", name="Estimate").click()
        page.get_by_role("button", name="Next").click()
        assert numbers(page, "estimate") == cells["estimate"].nlargest(24)[12:].round().tolist()
        page.get_by_role("button", name="Area", exact=True).click()
        page.locator("[name=band]").select_option("Unsampled")
        assert column(page, "area") == cells["area"][~cells["sampled"]].head(12).tolist()
        assert set(column(page, "direct")) == {"no sample"}


def test_each_area_is_mapped_in_the_class_of_its_share(browser, demo):
    cells = pd.read_csv(demo / "tenure.csv")
    category = cells["category"].iloc[-1]
    shares = 100 * cells[cells["category"] == category].set_index("area")["share"]
    features = json.loads((demo.parent / "in/boundaries.geojson").read_text(encoding="utf-8"))["features"]
    rings = {
        one["properties"]["area"]: np.reshape(one["geometry"]["coordinates"][0], (-1, 2)) for one in features
    }
    low, high = (edge(np.concatenate(list(rings.values())), axis=0) for edge in (np.min, np.max))
    colour_at = """(svg, places) => places.map(([x, y]) => {
        const box = svg.viewBox.baseVal, point = new DOMPoint(x * box.width, (1 - y) * box.height);
        const paths = [...svg.querySelectorAll('[fill]')];
        return paths.find(path => path.isPointInFill(point)).getAttribute('fill');
    })"""
    with opened(browser, demo) as page:
        page.locator(".views select").select_option(category)
        figure = page.locator(".view:visible figure").first
        expect(figure.get_by_role("button", name="Zoom in")).to_be_visible()
        keys = {
            key.locator("rect").get_attribute("fill"): key.inner_text()
            for key in figure.locator(".legend li").all()
        }
        middles = [((ring[:-1].mean(axis=0) - low) / (high - low)).tolist() for ring in rings.values()]
        for area, colour in zip(rings, figure.locator(".map").evaluate(colour_at, middles), strict=True):
            least, most = (float(part.rstrip("%")) for part in keys[colour].split(" to "))
            assert least - 0.051 <= shares[area] <= most + 0.051


def test_a_map_zooms_shows_values_and_explains_the_area_that_is_clicked(browser, demo):
    cells = pd.read_csv(demo / "tenure.csv")
    with opened(browser, demo) as page:
        figure = page.locator(".view:visible figure").first
        category, picture = page.locator(".views select").input_value(), figure.locator(".map")
        whole = float(picture.get_attribute("viewBox").split()[2])
        figure.get_by_role("button", name="Zoom in").click()
        assert float(picture.get_attribute("viewBox").split()[2]) == whole / 2
        picture.click()
        area = page.get_by_role("dialog").get_by_role("heading").first.inner_text().rpartition("(")[2][:-1]
        cell = cells.set_index(["area", "category"]).loc[(area, category)]
        expect(figure.locator(".readout")).to_contain_text(f"({area}): {cell['estimate']:,.0f}, share")
        said = page.get_by_role("dialog").inner_text()
        assert f"The estimate is {cell['estimate']:,.0f} (" in said
        assert f"interval of {cell['lower']:,.0f} to {cell['upper']:,.0f}." in said
        assert not serious_violations(page)


def test_maps_plots_and_tables_work_by_keyboard(browser, demo):
    cells = pd.read_csv(demo / "tenure.csv")
    with opened(browser, demo) as page:
        category, dialog = page.locator(".views select").input_value(), page.get_by_role("dialog")
        highest = cells.loc[cells["share"].where(cells["category"] == category).idxmax(), "area"]
        picture = page.locator(".view:visible .map").first
        for target, keys, area in [
            (picture, ["ArrowRight", "+"], HOSTILE),
            (page.locator(".view:visible [aria-label^='Intervals in rank']"), ["End"], highest),
            (page.locator(".finder button.area").first, [], HOSTILE),
        ]:
            for key in [*keys, "Enter"]:
                target.press(key)
            expect(dialog.get_by_role("heading").first).to_contain_text(area)
            page.keyboard.press("Escape")
            expect(target).to_be_focused()
        assert "zoomed" in picture.get_attribute("class")


def test_it_opens_on_an_overview_and_shows_one_indicator_at_a_time(browser, tmp_path):
    main(["init", str(tmp_path / "in"), "--example", "indicators"])
    out = run(tmp_path / "in/round.toml", tmp_path)
    cells = pd.read_csv(out / "rates.csv")
    with opened(browser, out, at="overview") as page:
        assert (
            page.locator("#overview .glance tbody tr").count() == 5
            and page.locator(".panel:visible").count() == 1
        )
        page.get_by_role("link", name="Rates: smoker").click()
        page.locator("[name=indicator]:visible").select_option("retired")
        expect(page.locator(".panel:visible h2")).to_contain_text("Rates: retired")
        expect(page.locator(".finder:visible [role=status]")).to_have_text("Rows 1 to 12 of 80")
        shown = [
            float(text[:-1])
            for text in page.locator(".finder:visible td[data-key=estimate]").all_inner_texts()
        ]
        assert shown == pytest.approx(100 * cells.query("indicator == 'retired'")["estimate"][:12], abs=0.051)


@pytest.mark.parametrize(("width", "at"), [(1200, "step-1"), (360, "step-1"), (360, "overview")])
def test_the_report_is_accessible_and_fits_the_screen(browser, demo, width, at):
    with opened(browser, demo, width, at) as page:
        page.evaluate("document.querySelectorAll('details').forEach(details => { details.open = true; })")
        assert page.evaluate("document.documentElement.scrollWidth") <= width
        assert not serious_violations(page)


def test_a_panel_is_accessible_and_shows_proportions_as_percentages(browser, tmp_path):
    main(["init", str(tmp_path / "in"), "--example", "temporal"])
    out = run(tmp_path / "in/round.toml", tmp_path)
    first = pd.read_csv(
        out / f"{next(iter(arealis.Workspace(tmp_path / 'workspace').run().record.steps))}.csv"
    )
    with opened(browser, out) as page:
        assert page.locator(".three svg[role=img]").count() > 2
        assert numbers(page, "estimate")[:12] == pytest.approx(100 * first["estimate"][:12], abs=0.051)
        assert not serious_violations(page)


def test_the_figures_open_on_a_category_at_fault(browser, demo):
    swapped = pd.read_csv(demo.parent / "in/survey.csv")["category"].unique()[1:3]
    with opened(browser, demo) as page:
        assert page.locator(".view:visible h3").text_content().removeprefix("The estimates: ") in swapped


def test_without_scripts_every_series_is_shown(browser, demo):
    with opened(browser, demo, java_script_enabled=False) as page:
        assert page.locator(".view:visible").count() == pd.read_csv(demo / "tenure.csv")["category"].nunique()


def test_the_neighbourhoods_report_is_small_and_holds_every_cell(browser, cases, tmp_path):
    out = run(cases / "england-neighbourhoods/round.toml", tmp_path)
    assert (out / "report.html").stat().st_size < 10_000_000
    cells = pd.read_csv(out / "recommended.csv").tail(5)
    with opened(browser, out, at="step-2") as page:
        table = page.locator(".finder").last
        expect(table.get_by_role("status")).to_contain_text("of 168,235")
        table.get_by_label("Search").fill(cells["area"].iloc[0])
        assert numbers(page, "estimate")[-5:] == pytest.approx(cells["estimate"], abs=0.51)
