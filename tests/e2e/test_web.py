"""The web page, in headless Chromium."""

import os
import shutil

import pytest
from selenium import webdriver
from selenium.webdriver.chrome.service import Service
from selenium.webdriver.common.by import By

from serving import eventually
from support import make_tar

MARKUP = ["<img src=x onerror=alert(1)>", "<script>document.title='taken'", "\"'><b>&amp;#%2F"]


@pytest.fixture(scope="module")
def chromium():
    options = webdriver.ChromeOptions()
    options.binary_location = shutil.which("chromium")
    for flag in ("headless", "disable-gpu", "disable-quic", "disable-background-networking",
                 "disable-component-update", "disable-sync", "disable-dev-shm-usage",
                 "no-first-run", "no-proxy-server", *["no-sandbox"] * (os.geteuid() == 0)):
        options.add_argument(f"--{flag}")
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    options.ignore_local_proxy_environment_variables()
    with webdriver.Chrome(service=Service(shutil.which("chromedriver")), options=options) as driver:
        yield driver


class Page:
    def __init__(self, driver, server, token):
        self.driver = driver
        driver.get(server.url)
        driver.get_log("browser")
        self.sign_in(token)

    def sign_in(self, token):
        eventually(lambda: self.all("input"), "the form")[0].send_keys(token + "\n")

    def all(self, selector):
        return self.driver.find_elements(By.CSS_SELECTOR, selector)

    def await_text(self, words):
        def probe():
            text = self.driver.execute_script("return document.body ? document.body.innerText : ''")
            return words in text and text
        return eventually(probe, f"{words!r} on the page")

    def follow(self, label):
        eventually(lambda: self.driver.find_elements(By.LINK_TEXT, label), label)[0].click()

    def complaints(self):
        """Script errors, failed requests and whatever the security policy blocked."""
        return [entry["message"] for entry in self.driver.get_log("browser")
                if entry["level"] == "SEVERE"]


def test_the_overview_tells_whether_last_night_worked(chromium, serve, make_repo, tree):
    repo = make_repo("--parity", 1, disks=2, name=MARKUP[0])
    server = serve(repo)
    page = Page(chromium, server, server.token("viewer", "read"))
    page.await_text("No backups yet")

    for _ in range(2):
        tree.age()
        repo.backup("web", tree.tar())
    chromium.refresh()
    text = page.await_text("Survives losing")
    assert "Every stream is backed up" in text and "2 versions of 1 stream" in text
    assert [len(line.get_attribute("points").split()) for line in page.all("polyline")] == [2] * 3

    repo.backup("db", b"old rows", "--time", "2020-01-01")
    shutil.rmtree(repo.disks[1])
    chromium.refresh()
    text = page.await_text("1 stream overdue")
    assert "db has had no backup for" in text and f"The disk {repo.disks[1]} is missing" in text

    page.follow("Reliability report")
    chromium.switch_to.frame(eventually(lambda: page.all("iframe"), "the report")[0])
    assert "web" in page.await_text("Harrow reliability report")
    assert page.all("body")[0].value_of_css_property("max-width") != "none"
    chromium.switch_to.default_content()
    assert page.complaints() == []
    fetched = chromium.execute_script("return performance.getEntriesByType('resource')")
    assert fetched and all(entry["name"].startswith(server.url) for entry in fetched)


def test_names_full_of_markup_stay_text_and_their_files_download(chromium, server, tmp_path):
    names = [*MARKUP, "line\nbreak", "not-utf8-\udcff"]
    files = {f"{MARKUP[2]}/{name}": f"content {i}".encode() for i, name in enumerate(names)}
    server.repo.backup("web", make_tar(files))
    page = Page(chromium, server, server.token("viewer", "read", "--stream", "w*"))
    for label in ("web", "web@1", f"{MARKUP[2]}/"):
        page.follow(label)
    text = page.await_text("not-utf8-\\xff")
    assert all(name in text for name in MARKUP) and "line\\x0abreak" in text
    assert page.all("main img, main script, main b") == [] and chromium.title == "Harrow"

    downloads = tmp_path / "downloads"
    chromium.execute_cdp_cmd("Browser.setDownloadBehavior",
                             {"behavior": "allow", "downloadPath": str(downloads)})
    for button in page.all("td button"):
        button.click()
    eventually(lambda: len([path for path in downloads.glob("*") if path.suffix != ".crdownload"
                            and not path.name.startswith(".") and path.stat().st_size])
               == len(files), "the downloads")
    assert sorted(path.read_bytes() for path in downloads.iterdir()) == sorted(files.values())
    assert page.complaints() == []


def test_a_token_that_cannot_read_is_sent_back_to_the_form(chromium, server):
    page = Page(chromium, server, "wrong")
    page.await_text("unknown or was revoked")
    page.sign_in(server.token("machine", "append"))
    page.await_text("has the role append")
    page.sign_in(server.admin)
    page.await_text("No backups yet")
    page.all("nav button")[0].click()
    page.await_text("Sign in")
    assert chromium.execute_script("return sessionStorage.length") == 0
