"""A dozen invented stations on loopback, some of them faulty, for `demo --monitor`."""

import csv
import socket
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from importlib.util import find_spec
from pathlib import Path

from streamtag.testing.station import Station

_ADVERT = "Halden's Bakery - Fresh at Six"
_DROPS, _SILENT, _DOWN = "Harbour Pirate Radio", "Night Shift", "Lighthouse AM"
_SECONDS_BETWEEN_DROPS = 25.0
_SECONDS_OF_DEAD_AIR = 4
_TITLES = {
    "Alder Street Jazz": ("The Ida Voss Trio - Blue Hour", "Otis Marlowe - Slow Tram", "Juno Pike - Encore"),
    "Café Méridien": ("Léonie Vasseur - Après la pluie", "Les Hirondelles Pâles - Quai nº 9"),
    "City Pulse 104": (_ADVERT, "Neon Harvest - Overpass", "Kit Sorrel - Call Me Tuesday"),
    "Fjordlys": ("Søren Blå - Nordlys", "Åsa Lindvær - Før snøen", "Måkeskrik - Siste ferje"),
    _DROPS: ("The Tin Orchard - Don't Wake the Weather", "Mara Quill - Paper Boats"),
    _SILENT: ("Wren Halloway - The Small Hours",),
    "Ράδιο Μελτέμι": ("Ελένη Αρμύρα - Το τελευταίο πλοίο", "Τρίο Φάρος - Αύγουστος"),
    "Тихий берег": ("Вера Ясенева - Первый снег", "Сад камней - Письма с севера"),
    "إذاعة النسيم": ("سلمى الريحان - ليل المدينة", "فرقة الميناء - طريق البحر"),
    "달빛 라디오": ("윤새벽 - 한강의 밤", "종이달 - 느린 기차"),
    "ラジオ木漏れ日": ("水野灯 - 雨の図書館", "夜行バス楽団 - 始発まで"),
}


@contextmanager
def serve_demo_stations(station_list: Path) -> Iterator[None]:
    """Start the stations, and write their list to that file."""
    with ExitStack() as stack:
        # Lengths differ, so that the titles do not all change at once.
        stations = {
            name: stack.enter_context(
                Station(titles, name=name, track_seconds=9 + index * 5 % 13, ads=[_ADVERT])
            )
            for index, (name, titles) in enumerate(_TITLES.items())
        }
        urls = {name: station.url for name, station in stations.items()}
        urls[_DOWN] = stack.enter_context(_dead_address())
        stack.enter_context(_dropping(stations[_DROPS]))
        # They all play silence, so one is checked for dead air, if there is a decoder for MP3.
        dead_air = {_SILENT: _SECONDS_OF_DEAD_AIR} if find_spec("av") else {}
        with station_list.open("w", encoding="utf-8", newline="") as file:
            rows = [(name, url, dead_air.get(name)) for name, url in urls.items()]
            csv.writer(file).writerows([("name", "url", "dead_air"), *rows])
        yield


@contextmanager
def _dead_address() -> Iterator[str]:
    """The port is held, so that no other program can come to answer there."""
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        yield f"http://127.0.0.1:{held.getsockname()[1]}/live"


@contextmanager
def _dropping(station: Station) -> Iterator[None]:
    stopped = threading.Event()

    def keep_dropping() -> None:
        while not stopped.wait(_SECONDS_BETWEEN_DROPS):
            station.drop_listeners()

    thread = threading.Thread(target=keep_dropping, daemon=True)
    thread.start()
    try:
        yield
    finally:
        stopped.set()
        thread.join()
