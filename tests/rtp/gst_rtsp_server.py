"""GStreamer's RTSP server on loopback. The system's Python runs this, with its options in JSON."""

import json
import sys

import gi

gi.require_version("Gst", "1.0")
gi.require_version("GstRtspServer", "1.0")
from gi.repository import Gio, GLib, Gst, GstRtsp, GstRtspServer  # noqa: E402

options = json.loads(sys.argv[1])
Gst.init(None)
server = GstRtspServer.RTSPServer(address="127.0.0.1", service=str(options["port"]))
factory = GstRtspServer.RTSPMediaFactory()
factory.set_launch(f"( {options['launch']} )")
if only := options.get("only"):
    factory.set_protocols(getattr(GstRtsp.RTSPLowerTrans, only))
if options.get("login") or options.get("pem"):
    auth, token = GstRtspServer.RTSPAuth(), GstRtspServer.RTSPToken()
    token.set_string("media.factory.role", "user")
    if options.get("login") == "basic":
        auth.add_basic(GstRtspServer.RTSPAuth.make_basic("admin", options["password"]), token)
    elif options.get("login") == "digest":
        auth.set_supported_methods(GstRtsp.RTSPAuthMethod.DIGEST)
        auth.add_digest("admin", options["password"], token)
    else:
        auth.set_default_token(token)
    if options.get("pem"):
        auth.set_tls_certificate(Gio.TlsCertificate.new_from_file(options["pem"]))
    permissions = GstRtspServer.RTSPPermissions()
    for permission in ("media.factory.access", "media.factory.construct"):
        permissions.add_permission_for_role("user", permission, True)
    factory.set_permissions(permissions)
    server.set_auth(auth)
server.get_mount_points().add_factory("/live", factory)
assert server.attach(None)
print("ready", flush=True)
GLib.MainLoop().run()
