import json
import time

from tests.support.browser import browser
from tests.support.service import BEARING, SITE
from tests.support.waiting import until
from tests.support.web import live

MARKUP = "</script><img src=x onerror=alert(1)>{{7*7}}主軸"
VIEWS = {
    "/": "Current round the finding",
    "/trends/day": "Generator speed",
    "/spectra/1": "Envelope in orders",
    "/sensors": "the phases differ",
}


def test_a_fault_arrives_without_a_reload_and_the_page_turns_stale(program, tmp_path):
    text = SITE + BEARING
    for name in ('"WT07"', '"main"', '"ia"'):
        text = text.replace(name, json.dumps(MARKUP, ensure_ascii=False))
    with browser(program("chromium"), tmp_path / "profile") as page, live(tmp_path, text) as site:

        def shows(words):

            script = f"document.body.innerText.includes({json.dumps(words)})"
            until(lambda: page.value(script) or time.sleep(0.3))

        page.open(site.url, 1280)
        page.value("window.loadedOnce = true")
        shows("No fault found in what could be judged")
        site.source.short_circuit()
        shows("Test the stator winding")
        shows(VIEWS["/"])
        assert "generator" in page.value("document.querySelector('.station.alarm').innerText")
        assert page.value("window.loadedOnce") and "Stale" not in page.value(
            "document.body.innerText"
        )
        assert page.value("document.documentElement.scrollWidth") == 1280

        for path, words in VIEWS.items():
            page.open(site.url + path, 390)
            shows(words)
            assert page.value("document.documentElement.scrollWidth") == 390
            assert page.value("document.querySelector('h1').innerText") == MARKUP
            assert page.value("document.querySelectorAll('img, body script').length") == 0
            urls = [sent["request"]["url"] for sent in page.seen("Network.requestWillBeSent")]
            assert all(url.startswith((site.url, "data:")) for url in urls)
            assert page.seen("Log.entryAdded") == []

        site.stop()
        shows("Stale: the monitor does not answer")
        assert page.value("document.title").startswith("STALE")
        assert "grayscale" in page.value("getComputedStyle(document.querySelector('main')).filter")
