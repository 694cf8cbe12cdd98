"""Each fuzz target runs on its seeds, so that none falls behind the code that it is for."""

import pytest

from fuzz.targets import TARGETS, load


@pytest.mark.slow
@pytest.mark.parametrize("name", TARGETS)
def test_seeds(name):
    target = load(name)
    seeds = list(target.seeds())
    assert seeds
    for seed in [b"", *seeds]:
        target.run(seed)
