import pytest

import streamtag as st


@pytest.mark.parametrize(("failures", "ceiling"), [(0, 1), (1, 2), (4, 16), (5, 30), (10**6, 30)])
def test_delays_double_with_jitter_up_to_the_longest(failures, ceiling):
    delays = {st.Backoff()._delay(failures) for _ in range(50)}
    assert ceiling / 2 <= min(delays) < max(delays) <= ceiling


@pytest.mark.parametrize(("asked", "delay"), [(120, 120), (10**9, 3600)])
def test_retry_after_is_honoured_within_reason(asked, delay):
    assert st.Backoff()._delay(0, asked) == delay


@pytest.mark.parametrize("bounds", [(0, 1), (2, 1), (float("nan"), 1)])
def test_bad_bounds(bounds):
    with pytest.raises(ValueError, match="first <= longest"):
        st.Backoff(*bounds)
