"""Make the manual's pictures of web pages: python docs/make_screenshots.py

It needs the `dev` extra, and chromium and chromedriver on PATH.
"""

import io
import os
import re
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from PIL import Image
from selenium import webdriver
from selenium.webdriver.support.ui import Select, WebDriverWait

import sweep

IMAGES = Path(__file__).parent / "images"
FLAGS = (
    "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync --hide-scrollbars"
)
EQUATIONS = "\\dot x = rx(1 - x/K) - \\frac{xy}{1 + x} \\\\\n\\dot y = \\frac{xy}{1 + x} - my"
FIELDS = {
    "box.x.high": "K",
    "box.y.high": "10",
    "meaning.x": "prey density",
    "meaning.y": "predator density",
    "parameter.r.value": "1",
    "parameter.K.start": "0,5",
    "parameter.K.stop": "5",
    "parameter.m.value": "0.5",
}


def browser() -> webdriver.Chrome:
    options = webdriver.ChromeOptions()
    options.binary_location = shutil.which("chromium") or ""
    for flag in FLAGS.split() + ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0):
        options.add_argument(flag)
    return webdriver.Chrome(options, webdriver.ChromeService(shutil.which("chromedriver")))


@contextmanager
def service(folder: Path) -> Iterator[str]:
    command = [sys.executable, "-m", "sweep", "serve", "--port", "0", "--folder", str(folder)]
    environment = os.environ | {"SWEEP_TOKEN": ""}
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, env=environment) as process:
        try:
            yield re.findall(r"http://\S+", process.stdout.readline())[0]
        finally:
            process.terminate()


def visit(driver: webdriver.Chrome, address: str, width: int, height: int) -> None:
    metrics = {"width": width, "height": height, "deviceScaleFactor": 1, "mobile": False}
    driver.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", metrics)
    driver.get(address)


def wait_for(driver: webdriver.Chrome, selector: str) -> None:
    WebDriverWait(driver, 60).until(lambda _: driver.find_elements("css selector", selector))


def save(driver: webdriver.Chrome, name: str) -> None:
    """A palette makes the file a third of the size."""
    picture = Image.open(io.BytesIO(driver.get_screenshot_as_png())).convert("RGB")
    picture.quantize(256, Image.Quantize.FASTOCTREE).save(IMAGES / name, optimize=True)


def photograph_atlas(driver: webdriver.Chrome, folder: Path) -> None:
    page = sweep.atlas(sweep.run("atlas"), folder)
    visit(driver, f"{page.as_uri()}#C=0.41&S=0.138", 1280, 540)
    wait_for(driver, "#basins .tick")
    save(driver, "atlas.png")


def photograph_form(driver: webdriver.Chrome, folder: Path) -> None:
    with service(folder) as address:
        visit(driver, address, 880, 985)
        driver.find_element("name", "equations").send_keys(EQUATIONS)
        wait_for(driver, "#parameters .row")
        Select(driver.find_element("name", "parameter.K.scale")).select_by_value("linear")
        for key, text in FIELDS.items():
            driver.find_element("name", key).send_keys(text)
        wait_for(driver, "form[aria-busy=false] .error")
        driver.execute_script("document.activeElement.blur(); scrollTo(0, 0)")
        save(driver, "service.png")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch, browser() as driver:
        photograph_atlas(driver, Path(scratch, "site"))
        photograph_form(driver, Path(scratch, "jobs"))
