import os
import shutil

import pytest

from sweep.cli import main

BROWSER_FLAGS = (
    "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync --window-size=1400,900"
)


@pytest.fixture(scope="session", autouse=True)
def kernel_cache(tmp_path_factory):
    """All workers and their child processes share one cache of compiled kernels, which is not the user's."""
    base = tmp_path_factory.getbasetemp()
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv(
            "XDG_CACHE_HOME", str((base.parent if "PYTEST_XDIST_WORKER" in os.environ else base) / "cache")
        )
        patch.delenv("SWEEP_CACHE", raising=False)
        yield


@pytest.fixture
def cli(tmp_path, monkeypatch, capsys):
    """Runs the command in an empty folder; gives its status, stdout and stderr."""
    monkeypatch.chdir(tmp_path)

    def call(*arguments):
        with pytest.raises(SystemExit) as stopped:
            main(list(arguments))
        return stopped.value.code, *capsys.readouterr()

    return call


@pytest.fixture(scope="module")
def driver():
    browser = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
    if not browser or not shutil.which("chromedriver"):
        pytest.skip("needs chromium and chromedriver on PATH")
    webdriver = pytest.importorskip("selenium.webdriver")
    options = webdriver.ChromeOptions()
    options.binary_location = browser
    for flag in BROWSER_FLAGS.split() + ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0):
        options.add_argument(flag)
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    with webdriver.Chrome(options, webdriver.ChromeService(shutil.which("chromedriver"))) as driver:
        yield driver


@pytest.fixture
def download(driver, tmp_path_factory):
    """Clicks an element, and gives the file that the browser saves."""
    from selenium.webdriver.support.ui import WebDriverWait

    def click(element):
        folder = tmp_path_factory.mktemp("download")
        driver.execute_cdp_cmd(
            "Browser.setDownloadBehavior", dict(behavior="allow", downloadPath=str(folder))
        )
        element.click()

        def saved(_):
            paths = list(folder.iterdir())
            return len(paths) == 1 and paths[0].suffix in (".csv", ".png", ".zip", ".txt") and paths[0]

        return WebDriverWait(driver, 30, 0.02).until(saved)

    return click
