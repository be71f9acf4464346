"""The real turbine's alarm is answered in Chromium, with the installed commands."""

import subprocess
from types import SimpleNamespace

import pytest

from edge.service.status import read_alarms, read_status
from tests.support.browser import browser
from tests.support.prometheus import serving
from tests.support.real_turbine import described
from tests.support.visitors import PASSWORD
from tests.support.waiting import free_port, listening, until

NAME = "Åsa <img src=x onerror=alert(1)>\"'{{7*7}}"
NOTE = "</textarea><script>alert(1)</script> & 主軸"
BEARING = 'high "speed" <img src=x>'
SITE = described(bearing=BEARING)


@pytest.fixture
def turbine(shared, command, statorwatch, do, tmp_path):
    (config := tmp_path / "site.toml").write_text(SITE)
    do("replay", shared / "recordings/turbine")
    port = free_port()
    with subprocess.Popen([command, "serve", "-c", config, f"--port={port}"]) as serve:
        try:
            until(lambda: listening(port))
            statorwatch("user", "add", "-c", config, NAME, input=PASSWORD)
            yield SimpleNamespace(url=f"http://127.0.0.1:{port}", state=tmp_path / "state")
        finally:
            serve.terminate()


def send(page, form, **typed):
    """Types into a form and presses its button. Gives the status of the page that follows."""
    for name, text in typed.items():
        page.value(f"document.querySelector('#{form} [name={name}]').select()")
        page.call("Input.insertText", text=text)
    page.events.clear()
    page.value(f"document.querySelector('#{form} button').click()")
    until(lambda: page.call("Page.getFrameTree") and page.seen("Page.loadEventFired"))
    answers = [one for one in page.seen("Network.responseReceived") if one["type"] == "Document"]
    return answers[-1]["response"]["status"]


def text_of(page, width):
    """Of a page that fits its screen, and on which nobody's words have become markup."""
    assert page.value("document.documentElement.scrollWidth") == width
    assert page.value("document.querySelectorAll('img, body script').length") == 0
    return page.value("document.body.innerText")


def test_the_alarm_is_answered_by_name_and_by_nobody_else(turbine, program, tmp_path):
    answer = f"{turbine.url}/answer/1"
    with browser(program("chromium"), tmp_path / "profile") as page:
        for width in (1280, 390):
            page.open(answer, width)
            assert "Inner race damage" in text_of(page, width)
            assert page.value("[...document.forms].map(form => form.id)") == ["login"]
            assert send(page, "login", name=NAME, password=PASSWORD) == 200
            assert NAME in text_of(page, width) and page.value("document.cookie") == ""
            before = read_alarms(turbine.state, as_stored=True)

            # Even a perfect copy of the forms, with this login's token, does nothing elsewhere.
            forms = "[...document.forms].map(form => form.outerHTML).join('')"
            copy = page.value(forms).replace('action="/', f'action="{turbine.url}/')
            copy = copy.replace("></textarea>", ">x</textarea>").encode()
            with serving(lambda _, copy=copy: (200, copy, ("Content-Type", "text/html"))) as port:
                for form in page.value("[...document.forms].map(form => form.id)"):
                    page.open(f"http://127.0.0.1:{port}/", width)
                    assert send(page, form) == 403
            assert read_alarms(turbine.state, as_stored=True) == before

            page.open(answer, width)
            assert send(page, "acknowledge", note=NOTE) == 200
            assert page.value("location.pathname") == "/" and NAME in text_of(page, width)
            [alarm] = read_alarms(turbine.state)
            assert (alarm.state, alarm.acknowledged_by, alarm.note) == ("acknowledged", NAME, NOTE)
            for form in ("shelve", "unshelve"):  # which leaves it to be acknowledged again
                page.open(answer, width)
                assert NOTE in text_of(page, width) and send(page, form, note=NOTE) == 200

            page.open(answer, width)
            page.call("Network.clearBrowserCookies")
            assert send(page, "false", note=NOTE) == 403 and NOTE in text_of(page, width)
            assert read_alarms(turbine.state)[0].state == "active"

        send(page, "login", name=NAME, password=PASSWORD)
        assert send(page, "repair", note=NOTE) == 200
        assert read_status(turbine.state)["alarms"] == []
        page.open(f"{turbine.url}/repair", 390)
        assert BEARING in text_of(page, 390)
        assert send(page, "logout") == 200 and NAME not in text_of(page, 390)
