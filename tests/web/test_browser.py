from contextlib import contextmanager

import pytest

from loopmon.store import Store
from loopmon.store.reviews import read_reviews
from tests.report.week import MARKUP
from tests.web.small_site import ODD, PASSWORD, configured, serving

expect = pytest.importorskip("playwright.sync_api").expect
expect.set_options(timeout=30_000)


@contextmanager
def visiting(browser, config, refusals=()):
    """A tab in another time zone than the plant's. Any error or outside request fails the test."""
    with serving(config) as address:
        context = browser.new_context(base_url=address, timezone_id="America/Denver")
        page, complaints = context.new_page(), []
        page.on("console", lambda m: m.type == "error" and complaints.append(m.text))
        page.on("pageerror", complaints.append)
        page.on("dialog", lambda dialog: (complaints.append(dialog.message), dialog.dismiss()))
        page.on("request", lambda r: r.url.startswith(address) or complaints.append(r.url))
        try:
            yield page
        finally:
            context.close()
    assert [its for its in complaints if not any(code in str(its) for code in refusals)] == []


def sign_in(page, name, password=PASSWORD):
    page.fill("[name=name]", name)
    page.fill("[name=password]", password)
    page.click("button:text('Sign in')")


def stored_reviews(config):
    with Store(config.store) as store:
        return read_reviews(store.connection)


def test_from_a_flag_through_a_what_if_to_a_recorded_retune(browser, with_accounts):
    with visiting(browser, with_accounts) as page:
        page.goto("/")
        sign_in(page, "engineer")
        expect(page.locator("#loops tbody tr").first).to_contain_text("to reach a new setpoint")
        page.click("#loops a:text-is('TIC1')")
        page.click("a:text('Try other settings')")
        answer, (gain, reset, _) = (
            page.locator("#answer"),
            page.locator("#what-if [type=number]").all(),
        )
        expect(answer).to_contain_text("passes the safety check")
        gain.fill("3")
        expect(answer).to_contain_text("fails the safety check")
        gain.fill("5")
        reset.fill("0.8")
        page.get_by_label("K slider").fill("-1")  # a tenth
        expect(gain).to_have_value("0.5")
        expect(page.locator("#trial tbody tr").first.locator("td").last).to_have_text("0.5")
        expect(answer).to_contain_text("passes the safety check")
        expect(page.locator("#trial-setpoint .ytitle")).to_have_text("PV change (°C)")
        pv, op = page.locator("#trial-setpoint").evaluate(
            "plot => plot.data.filter(its => its.name === 'Trial').map(its => its.y.at(-1))"
        )
        assert (pv, op) == pytest.approx((4, 2), rel=0.06)  # the usual step, over a gain of 2

        page.fill("#weight", "0.7")
        page.click("#record-trial")
        expect(page.locator("#entered-check")).to_contain_text("passes the safety check")
        page.fill("[name=note]", MARKUP)
        page.click("dialog button:text('Record')")
        expect(page.locator(".conclusion")).to_contain_text("Retuned by engineer")
        expect(page.locator("#reviews")).to_contain_text("K 0.5 %/%, T1 0.8 min")
        expect(page.locator("#reviews")).to_contain_text("setpoint weight 0.7")
        expect(page.locator("#reviews")).to_contain_text(MARKUP)
    [review] = stored_reviews(with_accounts)
    assert (review.loop, review.action, review.who) == ("TIC1", "retuned", "engineer")
    assert (review.settings.kc, review.settings.ti) == pytest.approx((0.5, 48))
    assert review.settings.setpoint_weight == 0.7


def test_a_stranger_and_a_viewer_are_refused(browser, with_accounts):
    with visiting(browser, with_accounts, refusals=("401", "403")) as page:
        page.goto("/loops/FIC4")
        sign_in(page, "engineer", "a wrong guess")
        expect(page.locator(".problem")).to_have_text("The name or the password is wrong.")
        assert "stick" not in page.content()
        sign_in(page, "viewer")
        expect(page.locator("h1")).to_have_text("FIC4")
        expect(page.locator(".viewer-only")).to_be_visible()
        page.wait_for_load_state()  # until its script has run, a button does nothing
        button = page.locator("[data-review=ack]")
        expect(button).to_be_disabled()
        button.evaluate("button => { button.disabled = false; }")
        button.click()
        page.click("dialog button:text('Record')")
        expect(page.locator("dialog .problem")).to_contain_text("only an engineer")
        page.click("#cancel")
        page.click("#sign-out")
        page.wait_for_url("**/sign-in")
        page.goto("/valves")
        expect(page.locator("h1")).to_have_text("Sign in")
    assert stored_reviews(with_accounts) == []


def test_a_bulk_review_takes_only_the_loops_in_view(browser, folder):
    config = configured(folder)
    with visiting(browser, config) as page:
        page.goto("/")
        page.get_by_label("Select FIC4").check()
        page.select_option("#verdict", "sluggish")
        page.check("#pick-all")
        page.click("[data-review=snooze]")
        page.fill("[name=who]", "day shift")
        page.click("dialog button:text('Record')")
        expect(page.locator("#loops tr.parked")).to_have_count(2)
    assert {(r.loop, r.who) for r in stored_reviews(config)} == {
        ("TIC1", "day shift"),
        (ODD, "day shift"),
    }


def test_a_stretch_is_marked_beside_its_slave_and_identified(browser, original):
    with visiting(browser, configured(original)) as page:
        page.goto("/trends/FIC3")
        expect(page.locator("#detail")).to_contain_text("All 1,500 stored samples")
        expect(page.locator("section h2")).to_have_text(f"{ODD} slave")
        expect(page.locator(".js-plotly-plot")).to_have_count(2)
        box = page.locator(".nsewdrag").first.bounding_box()
        page.mouse.move(box["x"] + 0.4 * box["width"], box["y"] + 30)
        page.mouse.down()
        page.mouse.move(box["x"] + 0.9 * box["width"], box["y"] + 30, steps=4)
        page.mouse.up()
        expect(page.locator("#detail")).to_contain_text("All 7")
        assert "2026-03-04T09:19" <= page.input_value("[name=start]") <= "2026-03-04T09:21"
        page.click("#identify")
        expect(page.locator("#identified.ok")).to_contain_text("95% bounds")
        expect(page.locator("#identified")).to_contain_text("in PV units per % of output")
        expect(page.locator(".legendtext", has_text="Model")).to_be_visible()


def test_the_plant_pages_work_and_fit_a_phone_and_the_summary_a_sheet(browser, folder):
    with visiting(browser, configured(folder)) as page:
        remark = {"action": "false_alarm", "who": "the control engineer", "note": "x" * 200}
        assert page.request.post("/api/v1/loops/FIC4/reviews", data=remark).ok
        page.goto("/summary")
        page.wait_for_selector("#plot-flags .scatterlayer .point")
        assert page.pdf(format="A4").count(b"/Type /Page\n") == 1
        page.set_viewport_size({"width": 380, "height": 800})
        for path in (
            "/",
            "/loops/TIC1",
            "/loops/FIC4",
            "/valves",
            "/reviews",
            "/runs",
            "/docs",
            "/figures",
        ):
            page.goto(path)
            assert page.evaluate("document.documentElement.scrollWidth") <= 380, path
        page.click("th:has-text('Valve travel')")
        page.select_option("#area", "Feed")
        travel = page.locator("#all-figures tbody tr").evaluate_all(
            "rows => rows.map(row => Number(row.cells[6].textContent))"
        )
        assert len(set(travel)) == 3
        assert travel == sorted(travel, reverse=True)
        page.goto("/plant")
        page.select_option("#area", label="Feed")
        healthy = page.locator("#plot-healthy").evaluate("plot => plot.data[0].y")
        assert healthy == pytest.approx([0, 33.33, 66.67])
        page.locator("#map text.slicetext", has_text="TIC1").click(force=True)
        expect(page.locator("h1")).to_have_text("TIC1")
