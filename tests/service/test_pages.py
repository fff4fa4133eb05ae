"""The service as a colleague with only a browser meets it. It has a token."""

import numpy as np
import pandas as pd
import pytest

pytestmark = pytest.mark.browser

SELECT_ALL_AND_DELETE = "\ue009a\ue000\ue017"
LATEX = r"\dot x = rx(1 - x/K) - \frac{xy}{1 + x} \\ \dot y = \frac{xy}{1 + x} - my"
# The answer is held back until the page is due to look at its job again, which would log an error.
SLOW_DELETION = """
const plain = fetch;
window.fetch = async (address, options) => {
  const answer = await plain(address, options);
  if (options.method === "DELETE") await new Promise((done) => setTimeout(done, 3500));
  return answer;
};
"""


class Browser:
    def __init__(self, driver, service, width):
        self.driver, self.service, self.width = driver, service, width

    def open(self, path=""):
        self.driver.get(self.service.url.replace("//", f"//anyone:{self.service.token}@") + f"/{path}")

    def find(self, selector):
        return self.driver.find_element("css selector", selector)

    def texts(self, selector):
        """In one step, since a live part may be replaced at any moment."""
        script = "return [...document.querySelectorAll(arguments[0])].map((own) => own.innerText)"
        return self.driver.execute_script(script, selector)

    def until(self, selector):
        return self.service.wait_for(lambda: self.texts(selector))

    def fill(self, texts):
        for key, text in texts.items():
            field = self.driver.find_element("name", key)
            if field.tag_name == "select":
                field.find_element("css selector", f"[value='{text}']").click()
            else:
                field.send_keys(SELECT_ALL_AND_DELETE + text)
        self.until("form[aria-busy=false]")

    def mistakes(self):
        """By the name of each marked field, the message in its own row."""
        return self.driver.execute_script(
            """return Object.fromEntries([...document.querySelectorAll("[aria-invalid]")].map(
              (own) => [own.name, own.closest(".row, .field").querySelector(".error").innerText]))"""
        )

    def assert_fits_and_keeps_to_itself(self):
        assert self.driver.execute_script("return document.documentElement.scrollWidth") <= self.width
        requests = self.driver.execute_script(
            "return performance.getEntriesByType('resource').map(r => r.name)"
        )
        assert requests and all(f"127.0.0.1:{self.service.port}/" in name for name in requests)


@pytest.fixture
def browser(driver, service, request):
    is_phone = getattr(request, "param", "") == "phone"
    if is_phone:
        metrics = dict(width=360, height=740, deviceScaleFactor=2, mobile=True)
        driver.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", metrics)
    yield Browser(driver, service, 360 if is_phone else 1400)
    driver.execute_script("sessionStorage.clear()")
    driver.get("about:blank")
    driver.execute_cdp_cmd("Emulation.clearDeviceMetricsOverride", {})
    assert [entry for entry in driver.get_log("browser") if entry["level"] == "SEVERE"] == []


@pytest.mark.parametrize("browser", ["desktop", "phone"], indirect=True)
def test_mistakes_stand_by_their_fields_as_text_and_outlive_a_reload(browser):
    browser.open()
    browser.fill({"equations": "x' = <img src=x> 1"})
    assert "<img src=x>" in browser.mistakes()["equations"] and not browser.texts("img")
    browser.fill({"equations": LATEX})
    assert browser.texts("#parameters b") == ["r", "K", "m"] and not browser.mistakes()
    browser.fill({"box.x.high": "k", "parameter.r.value": "1,5", "parameter.m.value": "0.5"})
    assert browser.mistakes().keys() == {"box.x.high", "parameter.r.value"}
    browser.find("[name=job]").click()
    browser.until("[name='box.x.high']:focus")
    assert browser.mistakes().keys() == {"box.x.high", "box.y.high", "parameter.r.value", "parameter.K.value"}
    browser.assert_fits_and_keeps_to_itself()
    browser.driver.refresh()
    browser.until("form[aria-busy=false]")
    browser.fill({"box.x.high": "K", "box.y.high": "9", "parameter.r.value": "1", "parameter.K.value": "2"})
    assert not browser.mistakes() and browser.texts("#size") == ["1 parameter point"]


def test_an_example_is_changed_submitted_cancelled_resumed_and_deleted(browser, service):
    browser.open()
    browser.fill({"example": "atlas"})
    browser.fill({"parameter.C.num": "2000", "name": "<i>mine</i>"})
    browser.find("[name=job]").click()
    browser.until("#progress progress")
    id = browser.driver.current_url.split("/")[-2]
    assert browser.texts("h1") == ["<i>mine</i>"] and service.status(id)["points"] == 2000 * 24
    for button, state in ("cancel", "cancelled"), ("resume", "running"), ("cancel", "cancelled"):
        browser.find(f"#{button}").click()
        browser.until(f"#progress .{state}")
        assert service.status(id)["state"] == state
    browser.driver.execute_script(SLOW_DELETION)
    browser.find("#delete").click()
    browser.driver.switch_to.alert.accept()
    browser.until("#jobs")
    assert service.ask("GET", f"/jobs/{id}/page").status == 404 and not browser.texts(f"[id='{id}']")


@pytest.mark.parametrize("browser", ["desktop", "phone"], indirect=True)
def test_a_result_has_its_words_picture_table_and_atlas(browser, finished, download):
    browser.open()
    browser.find(f"[id='{finished}'] a").click()
    assert browser.until("#outcome")[0].startswith("tristable: coexistence at equilibrium; or")
    assert browser.texts("h1") == ["<script>alert(1)</script>"]
    browser.service.wait_for(lambda: browser.find("img").get_property("naturalWidth"))
    browser.assert_fits_and_keeps_to_itself()
    table = pd.read_csv(download(browser.find("[href='table.csv']")))
    assert browser.texts("#shares td.share") == [f"{share:.1%}" for share in table["basin_fraction"]]
    browser.find("[href='atlas/']").click()
    browser.until("#basins .tick")
    assert len(pd.read_csv(download(browser.find("#basins .data")))) == 480
    assert download(browser.find("#basins .picture")).read_bytes().startswith(b"\x89PNG")


@pytest.mark.slow
def test_pasted_equations_become_an_answer_that_agrees_with_the_theory(browser, download):
    """At m = 1/2 the predator persists for K > 1, and cycles for K > 3."""
    browser.open()
    browser.fill({"equations": LATEX})
    browser.fill(
        {"box.x.high": "K", "box.y.high": "10", "meaning.x": "prey density", "meaning.y": "predator density"}
        | {"parameter.r.value": "1", "parameter.m.value": "1/2", "parameter.K.scale": "linear"}
        | {"parameter.K.start": "0.25", "parameter.K.stop": "4.75", "parameter.K.num": "10"}
    )
    browser.find("[name=job]").click()
    browser.until("#progress .done")
    words = ["predator extinct, prey at equilibrium", "coexistence at equilibrium", "coexistence on a cycle"]
    rows = dict(row.split("\t")[::-1] for row in browser.texts("#outcomes tr")[1:])
    assert rows == dict(zip(words, ["20.0%", "40.0%", "40.0%"], strict=True))
    table = pd.read_csv(download(browser.find("[href='table.csv']")))
    assert table["outcome"].tolist() == np.take(words, np.searchsorted([1, 3], table["K"])).tolist()
