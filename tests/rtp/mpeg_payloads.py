"""Payloads of MPEG audio, AAC and MPEG-TS that no sender at hand makes, and a way to play them."""

from streamtag.parsers.output import Output, ParseMode, ParserSettings
from streamtag.rtp.packet import RtpPacket
from streamtag.rtp.payloads.table import make_depayloader, read_format
from streamtag.rtp.timeline import GapMeter
from tests.support import fixture, packets, parse

ADTS = packets(parse(fixture("stereo.aac")))
AAC = [frame[7:] for frame in ADTS]
LC_44100_STEREO = f"{0x1210:016b}"


def to_bytes(bits):
    bits += "0" * (-len(bits) % 8)
    return int(bits or "0", 2).to_bytes(len(bits) // 8)


def to_bits(data):
    return "".join(f"{byte:08b}" for byte in data)


def generic(units, header=lambda size, index: f"{size:013b}000", auxiliary=""):
    headers = "".join(header(len(unit), index) for index, unit in enumerate(units))
    return len(headers).to_bytes(2) + to_bytes(headers) + to_bytes(auxiliary) + b"".join(units)


def mux_config(subframes=1, version=0, other_bits=0, audio=LC_44100_STEREO):
    opening = "10" + "00" + "1" * 8 if version else "0"
    size = f"00{len(audio):08b}" if version else ""
    other = f"1{'00' if version else '0'}{other_bits:08b}" if other_bits else "0"
    return f"{opening}1{subframes - 1:06b}0000000{size}{audio}00011111111{other}0"


def latm(frames, opening="", other_bits=0):
    body = b"".join(b"\xff" * (len(each) // 255) + bytes([len(each) % 255]) + each for each in frames)
    return to_bytes(opening + to_bits(body) + "1" * other_bits)


def play(encoding, parameters, payloads):
    """The events from each (timestamp, payload, marker). None stands for a lost datagram."""
    out = Output(ParserSettings(), ParseMode())
    gaps, lost = GapMeter(out), 0
    depayloader = make_depayloader(read_format(96, encoding, parameters), out, gaps)
    for item in payloads:
        if not (item and item[1] and depayloader.is_valid(item[1])):
            lost += 1
            continue
        gaps.add_loss(lost)
        depayloader.add(RtpPacket(96, 0, item[0] % 2**32, 1, *item[1:]), lost)
        lost = 0
    depayloader.finish()
    return out.take()


def timed(payloads, step=1024):
    return [payload and (index * step - 3000, payload, True) for index, payload in enumerate(payloads)]
