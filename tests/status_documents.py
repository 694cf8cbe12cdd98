"""Status documents as each kind of server writes them."""

import json


def icecast_mount(path, title=None, listeners=3, **fields):
    return {
        "listeners": listeners,
        "listenurl": f"http://studio.invalid:8000{path}",
        "server_name": f"Radio {path[1:]}",
        "stream_start": "Mon, 05 Jan 2026 10:00:00 +0000",
        **({} if title is None else {"title": title}),
        **fields,
    }


def icecast(*mounts):
    sources = {"source": mounts[0] if len(mounts) == 1 else mounts} if mounts else {}
    return json.dumps({"icestats": {"server_id": "Icecast 2.4.4", **sources}}, ensure_ascii=False)


def shoutcast_stream(title, path="/stream", **fields):
    return {"currentlisteners": 7, "songtitle": title, "streamstatus": 1, "streampath": path, **fields}


def statistics(*streams):
    numbered = [{"id": sid, **stream} for sid, stream in enumerate(streams, 1)]
    return json.dumps({"totalstreams": len(streams), "streams": numbered})


def seven(title, status=1):
    head = b'<HTML><meta http-equiv="Pragma" content="no-cache"></head><body>'
    return head + b"12,%d,40,100,11,128,%s</body></html>" % (status, title)


def azuracast_station(name, title, url=None, **fields):
    song = {"artist": "Band", "title": title, "album": "LP", "art": "https://art.invalid/api/art/5f"}
    mounts = [{"path": "/radio.mp3", "url": url or f"https://az.invalid/listen/{name}/radio.mp3"}]
    return {
        "station": {"id": len(name), "name": name.title(), "shortcode": name, "mounts": mounts},
        "listeners": {"total": 9, "unique": 8, "current": 9},
        "now_playing": {"song": {"text": f"Band - {title}", **song}},
        "playing_next": {"song": {"artist": "Not", "title": "Yet"}},
        "is_online": True,
        **fields,
    }
