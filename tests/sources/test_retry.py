"""The decision that follows an attempt."""

import pytest

import streamtag as st
from streamtag.sources.retry import Ending, Outcome, Renew, Retry, RetryHistory, Stop, decide
from streamtag.transports.http.connection import BrokenConnectionError

BACKOFF = st.Backoff(1, 30)
NEW, WORKED = RetryHistory(), RetryHistory(has_worked=True, retries=3)


def status(number, retry_after=None):
    return Outcome.of_error(st.HttpError("refused", number, retry_after))


def closed(*, played):
    return Outcome.of_live_stream(None, played=played)


def broken(*, played):
    return Outcome.of_live_stream(BrokenConnectionError("reset"), played=played)


def timed_out(*, played):
    return Outcome.of_live_stream(st.TransportError("timed out"), played=played)


UNKNOWN_FORMAT = Outcome.of_error(st.FormatError("unknown format"))
ENCRYPTED = Outcome(Ending.UNSUPPORTED, st.FormatError("encrypted"), had_hls_audio=True)
HLS_GONE = Outcome(Ending.FAILED, st.HttpError("refused", 404), had_hls_audio=True)


@pytest.mark.parametrize(
    ("outcome", "history", "delay", "next_history"),
    [
        (status(500), NEW, 1, RetryHistory(False, 1)),
        (status(429), RetryHistory(False, 2), 4, RetryHistory(False, 3)),
        (status(503), RetryHistory(False, 99), 30, RetryHistory(False, 100)),
        (status(429, retry_after=120), NEW, 120, RetryHistory(False, 1)),
        (status(404), WORKED, 8, RetryHistory(True, 4)),
        (UNKNOWN_FORMAT, WORKED, 8, RetryHistory(True, 4)),
        (HLS_GONE, RetryHistory(False, 1), 2, RetryHistory(True, 2)),
        (closed(played=False), NEW, 1, RetryHistory(False, 1)),
        (closed(played=False), WORKED, 8, RetryHistory(True, 4)),
        (closed(played=True), NEW, 1, RetryHistory(True, 1)),
        (timed_out(played=False), NEW, 1, RetryHistory(False, 1)),
        (timed_out(played=True), WORKED, 1, RetryHistory(True, 1)),
    ],
)
def test_what_is_retried(outcome, history, delay, next_history):
    assert decide(outcome, history, BACKOFF, 0) == Retry(outcome.error.reason, delay, next_history)


@pytest.mark.parametrize(
    ("outcome", "history", "backoff", "raises"),
    [
        (Outcome(Ending.FINISHED), NEW, BACKOFF, False),
        (status(404), NEW, BACKOFF, True),
        (status(401), RetryHistory(False, 2), BACKOFF, True),
        (UNKNOWN_FORMAT, NEW, BACKOFF, True),
        (ENCRYPTED, WORKED, BACKOFF, True),
        (status(503), NEW, None, True),
        (closed(played=True), NEW, None, False),
        (broken(played=True), NEW, None, False),
        (closed(played=False), NEW, None, True),
        (timed_out(played=True), NEW, None, True),
    ],
)
def test_what_ends_the_source(outcome, history, backoff, raises):
    assert decide(outcome, history, backoff, 0) == Stop(outcome.error if raises else None)


@pytest.mark.parametrize("backoff", [BACKOFF, None])
def test_an_expired_url_is_renewed_even_without_reconnection(backoff):
    assert decide(Outcome(Ending.EXPIRED), NEW, backoff, 0) == Renew()


def test_jitter_shortens_the_wait_by_up_to_half():
    assert [decide(status(503), WORKED, BACKOFF, jitter).delay for jitter in (0, 0.5, 1)] == [8, 6, 4]
