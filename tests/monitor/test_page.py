"""The monitor's page in Chromium: against the real monitor, and against a scripted one for what is rare."""

import csv
import json
import mimetypes
import os
import queue
import subprocess
import threading
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from itertools import count
from urllib.parse import parse_qsl, urlsplit

import pytest
from playwright.sync_api import expect, sync_playwright

from streamtag.testing import Station
from tests.support import PATIENCE, ROOT, STREAMTAG, program, streamtag

PAGE = ROOT / "streamtag" / "monitor" / "web" / "page"
HTML = "<img src=x onerror=alert(1)><b>bold</b>"
PHONE = {"width": 340, "height": 700}
LOOPBACK_ONLY = ["--disable-quic", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"]
expect.set_options(timeout=1000 * PATIENCE)


def now():
    return datetime.now(UTC).isoformat()


class Scripted(ThreadingHTTPServer):
    """The monitor's API, with whatever stations a test gives it."""

    def __init__(self):
        super().__init__(("127.0.0.1", 0), ScriptedHandler)
        self.url = f"http://127.0.0.1:{self.server_port}/"
        self.stations, self.plays, self.outages, self.workers = {}, [], [], None
        self.events, self.refusal, self.ids = queue.Queue(), None, count(1)

    def add(self, name, title=None, **facts):
        usual = {"url": "http://radio.example/", "status": "up", "codec": "mp3", "bitrate": 128_000}
        self.stations[name] = {"name": name, "since": now(), "playing": None, **usual, **facts}
        if title:
            self.record(name, title)

    def record(self, name, title):
        play = {"id": next(self.ids), "station": name, "artist": "Mara Quill", "title": title, "start": now()}
        self.stations[name]["playing"] = play
        self.plays.insert(0, play)
        return play

    def play(self, name, title):
        self.events.put({"type": "play", **self.record(name, title)})

    def change(self, name, **facts):
        self.stations[name].update(facts)
        self.events.put({"type": "station", **self.stations[name]})

    def hang_up(self):
        events, self.events = self.events, queue.Queue()
        events.put(None)


class ScriptedHandler(BaseHTTPRequestHandler):
    def do_GET(self):
        monitor, address = self.server, urlsplit(self.path)
        name = address.path.rpartition("/")[2] or "index.html"
        with suppress(OSError):
            if monitor.refusal:
                self.send_error(monitor.refusal)
            elif name == "events":
                self.stream(monitor.events)
            elif name == "stations":
                stations = list(monitor.stations.values())
                self.answer({"stations": stations, "workers": monitor.workers, "last_event_id": 0})
            elif name in ("plays", "outages"):
                self.page(name, dict(parse_qsl(address.query)))
            else:
                self.begin(mimetypes.guess_type(name)[0])
                self.wfile.write((PAGE / name).read_bytes())

    def page(self, kind, query):
        records = getattr(self.server, kind)
        found = [record for record in records if query.get("station") in (None, record["station"])]
        start, limit = int(query.get("skip", 0)), int(query["limit"])
        following = f"{self.path[1:]}&skip={start + limit}" if found[start + limit :] else None
        self.answer({kind: found[start : start + limit], "next": following})

    def stream(self, events):
        self.begin("text/event-stream")
        for event in iter(events.get, None):
            self.wfile.write(f"event: {event['type']}\ndata: {json.dumps(event)}\n\n".encode())

    def answer(self, value):
        self.begin("application/json")
        self.wfile.write(json.dumps(value).encode())

    def begin(self, kind):
        self.send_response(200)
        self.send_header("Content-Type", kind)
        self.send_header("Content-Security-Policy", "default-src 'self'; img-src 'self' data:")
        self.end_headers()

    def log_message(self, *_):
        pass


@pytest.fixture
def scripted(page):
    with Scripted() as monitor:
        threading.Thread(target=monitor.serve_forever, args=(0.02,)).start()
        yield monitor
        page.close()  # first, or it would report the server's absence
        monitor.hang_up()
        monitor.shutdown()


@pytest.fixture(scope="module")
def browser():
    path = program("chromium")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=LOOPBACK_ONLY)


@pytest.fixture
def page(browser):
    """A tab in which an error, an alert or a request to a second host fails the test."""
    faults, hosts = [], set()

    def note(message):
        if message.type in ("error", "warning") and "503" not in message.text and "401" not in message.text:
            faults.append(message.text)

    with browser.new_context(locale="en-GB") as context:
        page = context.new_page()
        page.on("console", note)
        page.on("pageerror", lambda error: faults.append(error))
        page.on("dialog", lambda dialog: faults.append(dialog.dismiss()))
        page.on("request", lambda request: hosts.add(urlsplit(request.url).netloc))
        yield page
    assert not faults
    assert len(hosts) == 1


def visit(page, url):
    page.goto(url)
    expect(page.locator("#link")).to_have_text("Live")


def names(page):
    return expect(page.locator(".row .name"))


@contextmanager
def serving(*arguments, **options):
    """Runs a command that serves the page, and gives the address that it prints."""
    with subprocess.Popen([*STREAMTAG, *arguments], stderr=subprocess.PIPE, text=True, **options) as process:
        try:
            yield next(line for line in process.stderr if line.startswith("monitoring")).split()[-1]
        finally:
            process.terminate()
            assert "Traceback" not in process.stderr.read()


def test_html_from_a_real_station_stays_text(page, tmp_path):
    name = f"{HTML} & #1?"
    with Station([f"<i>Artist</i> - {HTML}"]) as station:
        with open(tmp_path / "list.csv", "w", newline="") as file:
            csv.writer(file).writerows([("name", "url"), (name, station.url)])
        with serving("monitor", "list.csv", "--listen", "127.0.0.1:0", cwd=tmp_path) as url:
            visit(page, url)
            expect(page.locator(".row")).to_contain_text(f"{name}MP3 · 128 kbit/s{HTML}<i>Artist</i>Up")
            page.locator(".row").click()
            expect(page.locator("#plays .title")).to_have_text([HTML])
            station.play("Léonie - Après")
            expect(page.locator("#plays .title")).to_have_text(["Après", HTML])
            page.get_by_role("button", name="Close").click()
            expect(page.locator(".row .title")).to_have_text("Après")

            page.get_by_role("searchbox").fill("<i>artist")
            page.get_by_role("button", name="History", exact=True).click()
            expect(page.locator("#history .title")).to_have_text([HTML])
            expect(page.locator("#history .station")).to_have_text([name])
            assert page.locator("img, b, i").count() == 0
            page.close()


def test_the_demo(page, tmp_path):
    with serving("demo", "--monitor", env={**os.environ, "TMPDIR": str(tmp_path)}) as url:
        visit(page, url)
        names(page).to_have_count(12)
        for status, name in [("down", "Lighthouse AM"), ("silence", "Night Shift")]:
            page.locator(f"[data-filter={status}]").click()
            names(page).to_have_text([name])
        page.get_by_role("button", name="12 Stations").click()
        page.get_by_role("searchbox").fill("MERIDIEN cafe")
        names(page).to_have_text(["Café Méridien"])
        page.get_by_role("searchbox").fill("bakery")
        page.get_by_role("button", name="Search the history for this").click()
        expect(page.locator("#history .line").first).to_have_text("Fresh at SixAdvert")
        page.close()
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    "arguments", ["--listen 127.0.0.1:0", "--monitor --json", "--monitor --listen nonsense"]
)
def test_wrong_usage_of_the_demo(arguments):
    assert streamtag("demo", *arguments.split()).returncode == 2


def test_five_thousand_stations_by_keyboard(page, scripted):
    for number in range(5000):
        scripted.add(f"Radio {number}", "First")
    visit(page, scripted.url)
    for number in range(5000):
        scripted.play(f"Radio {number}", f"Song {number}")
    page.get_by_role("searchbox").press("Tab")
    page.keyboard.press("End")
    focused = page.locator(".row:focus")
    expect(focused).to_contain_text("Song 4999")
    expect(focused).to_be_in_viewport()
    assert page.locator(".row").count() < 50

    page.keyboard.press("ArrowUp")
    page.keyboard.press("Enter")
    expect(page.get_by_role("dialog", name="Radio 4998")).to_be_visible()
    page.keyboard.press("Escape")
    expect(focused).to_contain_text("Radio 4998")
    page.keyboard.press("/")
    page.keyboard.type("song 1234")
    names(page).to_have_text(["Radio 1234"])


def test_a_filtered_list_waits_for_the_finger(page, scripted):
    scripted.add("A")
    scripted.add("B", status="down", reason="connection refused")
    page.clock.install()
    visit(page, scripted.url)
    page.get_by_role("button", name="1 Down").click()
    expect(page.locator(".row")).to_contain_text(["connection refused"])
    page.locator(".row").dispatch_event("touchstart", {"touches": [{"identifier": 0}]})
    scripted.change("A", status="down")
    expect(page.get_by_role("button", name="2 Down")).to_be_visible()
    names(page).to_have_text(["B"])
    page.locator(".row").dispatch_event("touchend", {"touches": []})
    page.clock.fast_forward(5000)
    names(page).to_have_text(["A", "B"])


@pytest.mark.parametrize(("refusal", "words"), [(503, "is lost"), (401, "token")])
def test_a_lost_connection_is_shown_and_made_up_for(page, scripted, refusal, words):
    scripted.add("A", "Before")
    visit(page, scripted.url + "#station=A")
    expect(page.locator("#plays .title")).to_have_text(["Before"])
    scripted.refusal = refusal
    scripted.hang_up()
    expect(page.locator("#notice")).to_contain_text(words)
    scripted.record("A", "Meanwhile")
    scripted.refusal = None
    expect(page.locator(".row .title")).to_have_text("Meanwhile")
    expect(page.locator("#plays .title")).to_have_text(["Meanwhile", "Before"])
    expect(page.locator("#notice")).to_be_empty()


def test_earlier_plays_and_outages(page, scripted):
    scripted.add("A")
    for number in range(12):
        scripted.record("A", str(number + 1))
    times = {"start": "2020-03-04T12:00:00Z", "end": "2020-03-04T13:05:00Z"}
    scripted.outages = [{"station": "A", "kind": "silence", "reason": HTML, **times}]
    visit(page, scripted.url + "#station=A")
    page.get_by_role("button", name="Earlier plays").click()
    expect(page.locator("#plays .title")).to_have_text([str(number) for number in range(12, 0, -1)])
    expect(page.locator("#outages li")).to_contain_text(["March 2020", f"Silent{HTML}1 h 5 min"])


def test_workers_and_unassigned_stations(page, scripted):
    scripted.add("A")
    visit(page, scripted.url)
    expect(page.get_by_role("button", name="Workers")).to_be_hidden()
    scripted.add("B", status="unassigned")
    scripted.workers = [{"name": HTML, "capacity": 1, "stations": 1, "seen": now()}]
    scripted.events.put({"type": "reload"})
    page.get_by_role("button", name="Workers").click()
    expect(page.locator(".worker")).to_contain_text(f"{HTML}1 of 1 station")
    page.get_by_role("button", name="Show the unassigned stations").click()
    names(page).to_have_text(["B"])


@pytest.mark.parametrize("text", ["W" * 2000, "\u202e" + "أغنية طويلة " * 200], ids=["long", "right-to-left"])
def test_any_text_fits_a_phone(page, scripted, text):
    scripted.add(text[:200], text, reason=text, url=text)
    page.set_viewport_size(PHONE)
    visit(page, scripted.url)
    overflows = "node => node.scrollWidth > node.clientWidth"
    assert not page.locator(".row").evaluate(overflows)
    page.get_by_role("button", name="History").click()
    page.locator("#history .station").click()
    expect(page.locator("#plays .title")).to_be_visible()
    for selector in ("html", "dialog", "#history .entry"):
        assert not page.locator(selector).evaluate(overflows)


def test_the_theme_follows_the_system_until_it_is_switched(page, scripted):
    dark, light = "rgb(18, 20, 19)", "rgb(247, 246, 242)"
    page.emulate_media(color_scheme="dark")
    visit(page, scripted.url)
    expect(page.locator("body")).to_have_css("background-color", dark)
    page.get_by_role("button", name="Dark theme", pressed=True).click()
    page.reload()
    expect(page.locator("body")).to_have_css("background-color", light)
