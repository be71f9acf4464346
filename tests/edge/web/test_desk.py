"""An analyst at the page, in Chromium, on the real turbine's replayed history."""

import gzip
import json
import re
import shutil
import subprocess
import sys
import time
import urllib.request
from contextlib import contextmanager

import numpy as np
import pytest
import scipy.io
import scipy.signal

from edge.web import scripts
from edge.web.scripts import plotly_path
from tests.support.browser import browser
from tests.support.real_turbine import RATE_HZ, G, described
from tests.support.service import running, site
from tests.support.waiting import free_port, listening, until
from tests.support.web import get

MARKUP, BEARING = "</div><img src=x>'", "<b>x</b>&lt;'"  # a longer name would be cut in a chart
SITE = described(MARKUP, BEARING)
DESK = ".spectrum .plot"


@contextmanager
def served(command, path):
    port = free_port()
    with subprocess.Popen([command, "serve", "-c", path, f"--port={port}"]) as process:
        try:
            until(lambda: listening(port))
            yield port
        finally:
            process.terminate()


@pytest.fixture(scope="module")
def history(statorwatch, shared, tmp_path_factory):
    path = tmp_path_factory.mktemp("turbine") / "site.toml"
    path.write_text(SITE)
    statorwatch("replay", "-c", path, shared / "recordings/turbine")
    return path


@pytest.fixture(scope="module")
def server(command, history):
    with served(command, history) as started:
        yield started


@pytest.fixture(scope="module")
def page(program, tmp_path_factory):
    with browser(program("chromium"), tmp_path_factory.mktemp("profile")) as started:
        yield started


def true_peak(path, band_hz=(7482, 12207)):
    """The envelope's tallest line from 280 to 300 Hz, by scipy: its frequency and its RMS."""
    signal = G * scipy.io.loadmat(path)["vibration"].ravel()
    lines, hz = np.fft.rfft(signal), np.fft.rfftfreq(len(signal), 1 / RATE_HZ)
    ringing = np.fft.irfft(lines * (band_hz[0] <= hz) * (hz <= band_hz[1]), len(signal))
    envelope = np.abs(scipy.signal.hilbert(ringing))
    hz, power = scipy.signal.periodogram(envelope, RATE_HZ, "hann", 2**20, scaling="spectrum")
    best = np.argmax(power * (hz > 280) * (hz < 300))
    return hz[best], power[best] ** 0.5


def when(page, expression):
    return until(lambda: page.value(expression) or time.sleep(0.15))


def reading(page, words):
    page.value("new Promise(requestAnimationFrame)")
    text = "document.querySelector('.in-use .reading')?.innerText"
    return when(page, f"{text}?.includes({json.dumps(words)}) && !{text}.includes('…') && {text}")


def layout(page, what, plot=DESK):
    page.value("new Promise(requestAnimationFrame)")
    return when(page, f"document.querySelector('{plot}')?.layout?.{what}")


def place(page, x):
    """On the screen, of a value of the spectrum's x axis."""
    (low, high), margin, box = layout(page, "xaxis.range"), layout(page, "margin"), page.box(DESK)
    width = box["width"] - margin["l"] - margin["r"]
    return box["x"] + margin["l"] + width * (x - low) / (high - low), box["bottom"] - 90


def choose(page, name, day):
    page.value(
        f"{{ const list = document.querySelector('[name={name}]');"
        f"list.value = [...list.options].find(one => one.text.startsWith('{day}')).value;"
        "list.dispatchEvent(new Event('change', {bubbles: true})) }"
    )


def scrolled_to_chart(page, url, width):
    page.open(url, width)
    when(page, "document.querySelector('.chart') && true")
    page.box(".chart")
    layout(page, "width", ".plot")


@pytest.mark.parametrize("width", [1280, 390])
def test_a_peak_is_read_to_a_bin_and_the_first_and_last_days_compared(page, server, shared, width):
    first, *_, last = sorted((shared / "recordings/turbine").iterdir())
    (true_hz, true_height), bin_hz = true_peak(last), 1 / 3
    url = f"http://127.0.0.1:{server}"
    scrolled_to_chart(page, f"{url}/spectra/1?axis=hz&against=none", width)
    if width > 600:
        page.hover(*place(page, 290))
        assert "293." in when(page, "document.querySelector('.tip').innerText")
    page.tap(*place(page, 290))
    said = reading(page, "inner race")
    hz, order, height = map(float, re.match(r"(\S+) Hz · order (\S+)\s+(\S+) m/s²", said).groups())
    assert abs(hz - true_hz) <= bin_hz and height == pytest.approx(true_height, rel=0.04)
    assert order == pytest.approx(hz / (1879 / 60), abs=0.005) and BEARING in said

    if width > 600:
        page.drag([place(page, 200)], [place(page, 400)])
    else:
        ends = [place(page, x) for x in layout(page, "xaxis.range")]
        page.drag([place(page, 200), place(page, 400)], ends)
    zoomed = layout(page, "xaxis.range")
    assert zoomed == pytest.approx([200, 400], abs=15)
    choose(page, "against", "2013-03-11")
    said = reading(page, "2013-03-11")
    assert f"{hz:.2f} Hz" in said and f"2013-04-20: {height:g}" in said
    assert layout(page, "xaxis.range") == zoomed

    choose(page, "capture", "2013-03-11")
    choose(page, "against", "2013-04-20")
    when(page, "document.querySelector('.desk .quiet').innerText.includes('to 2013-03-11')")
    reading(page, "2013-04-20")
    true_hz, true_height = true_peak(first)
    page.tap(*place(page, true_hz))
    said = reading(page, "Hz")
    hz, height = map(float, re.match(r"(\S+) Hz.*?03-11: (\S+)", said, re.DOTALL).groups())
    assert abs(hz - true_hz) <= bin_hz and height == pytest.approx(true_height, rel=0.04)

    assert page.value("document.documentElement.scrollWidth") == width
    urls = [sent["request"]["url"] for sent in page.seen("Network.requestWillBeSent")]
    assert all(one.startswith((url, "data:")) for one in urls) and page.errors() == []


def test_cursors_scales_and_marks_by_touch(page, server):
    def cursors(name):
        low, high = layout(page, "xaxis.range")
        shapes = [shape for shape in layout(page, "shapes") if shape.get("name") == name]
        return [low + shape["x0"] * (high - low) for shape in shapes]

    def marks():
        return {note["text"] for note in layout(page, "annotations")}

    scrolled_to_chart(page, f"http://127.0.0.1:{server}/spectra/1", 390)
    rows = page.value(
        "[...document.querySelectorAll('.peaks td:last-child')].map(e => e.innerText)"
    )
    assert f'the inner race of "{BEARING}", plus 2 × its shaft speed' in rows
    assert not any("roller" in row or "outer" in row for row in rows)
    page.press(".peaks tbody tr")
    reading(page, "order 9.36")
    page.press("[title=Harmonics]")
    assert cursors("harmonic") == pytest.approx([18.73, 28.09], abs=0.02)
    page.press("[title=Sidebands]")
    assert cursors("sideband")[3:5] == pytest.approx([8.365, 10.365], abs=0.01)
    assert "inner race" in marks()
    page.press(".parts [title^=Bearing]")
    assert "inner race" not in marks() and "shaft" in marks()

    page.press("[title='Zoom in']")
    low, high = layout(page, "xaxis.range")
    page.drag([place(page, 10)], [place(page, 8)])
    assert layout(page, "xaxis.range") == pytest.approx([low + 2, high + 2], abs=0.1)
    page.press("[title='Log height']")
    page.press("[title='Log frequency']")
    assert layout(page, "xaxis.type") == layout(page, "yaxis.type") == "log"
    assert page.errors() == []


def test_a_trend_is_read_opens_its_capture_and_is_fresh_after_a_repair(
    page, command, statorwatch, history, tmp_path
):
    closed = "document.querySelectorAll('.history .closed').length"
    path = shutil.copytree(history.parent, tmp_path / "copy") / history.name
    with served(command, path) as port:
        scrolled_to_chart(page, f"http://127.0.0.1:{port}/trends/year", 1280)
        page.press(".plot")
        said = reading(page, "2013-03-31 19:38")
        assert "1802 rpm" in said and not page.value(closed)
        page.press("[title='Zoom in']")
        zoomed = layout(page, "xaxis.range", ".plot")

        statorwatch("repaired", "-c", path, BEARING, "--note", "new", "--at", "2013-04-01")
        statorwatch("ack", "-c", path, "--all", "--close", "--note", "done")
        assert (
            when(
                page,
                "document.querySelector('.annotation-text[data-unformatted*=repaired]')?.textContent",
            )
            == f"{BEARING} repaired 1 Apr"
        )
        when(page, closed)
        assert (reading(page, "rpm"), layout(page, "xaxis.range", ".plot")) == (said, zoomed)

        page.press(".reading a")
        when(page, "document.querySelector('.desk')?.innerText.includes('to 2013-03-31')")
        assert MARKUP in page.value("document.querySelector('.desk h2').innerText")

        waterfall = "main > :nth-child(3) .chart"
        when(page, f"document.querySelector('{waterfall}') && true")
        page.box(waterfall)
        when(page, f"document.querySelector('{waterfall} .plot image') && true")
        page.press(f"{waterfall} .plot")
        assert "Open this capture" in when(
            page, f"document.querySelector('{waterfall}.in-use')?.innerText"
        )
        assert page.errors() == []


def test_each_recording_can_be_chosen_and_only_a_close_look_fetches_every_point(server):
    def drawn(query):
        return until(lambda: "data-chart" in (text := get(server, query).text) and text)

    text = drawn("/spectra/1?show=acceleration&capture=soon&against=9999-12-31T23:59-23:00&axis=<")
    assert len(set(re.findall(r'<option value="(2013[^"]+)"', text))) == 5
    assert "<svg" in text and len(text) < 150_000
    assert len(drawn("/spectra/1?show=acceleration&whole=1")) > 2 * 2 * 20_000 * 3 * 2


def test_plotlys_script_is_served_for_keeping_and_its_package_never_imported(server):
    with urllib.request.urlopen(f"http://127.0.0.1:{server}{plotly_path()}") as answer:
        assert "immutable" in answer.headers["Cache-Control"]
        assert b"plotly.js v" in gzip.decompress(answer.read())[:40]
    assert scripts.answer(plotly_path()) and "plotly" not in sys.modules


def test_short_and_wrong_paths_lead_somewhere(server):
    def target(path):
        return get(server, path).getheader("Location")

    assert (target("/trends"), target("/trends/")) == ("/trends/day",) * 2
    assert target("/spectra").startswith("/spectra/1")
    missing = get(server, "/spectra/9")
    assert missing.status == 404 and 'href="/"' in missing.text


def test_without_a_driver_the_charts_give_the_real_cause(command, tmp_path):
    port = free_port()
    path = site(tmp_path, f'device = "Dev1"\n[web]\nport = {port}\n')
    path.write_text(path.read_text().replace('"simulator"', '"nidaq"'))
    with running(command, path):
        until(lambda: listening(port))
        for view in ("/trends/day", "/spectra/1"):
            until(lambda view=view: "driver" in get(port, view).text)
        text = until(lambda: "Spectra of" in (text := get(port, "/spectra/1").text) and text)
    assert "statorwatch capture" not in text
