"""How long to wait before connecting again."""

import random
from dataclasses import dataclass

_LONGEST_RETRY_AFTER = 3600.0


@dataclass(frozen=True, slots=True)
class Backoff:
    """Waits that double from `first` to `longest` seconds, each shortened at random by up to half."""

    first: float = 1.0
    longest: float = 30.0

    def __post_init__(self) -> None:
        if not 0 < self.first <= self.longest:
            raise ValueError("a Backoff needs 0 < first <= longest")

    def _delay(self, failures: int, retry_after: float | None = None, jitter: float | None = None) -> float:
        """The wait after `failures` earlier failures in a row, and no less than the server asked for.

        `jitter`, from 0 to 1, says how much to shorten it. By default it is random.
        """
        jitter = random.random() if jitter is None else jitter
        ceiling = min(self.longest, self.first * 2.0 ** min(failures, 64))
        return max(ceiling * (1 - jitter / 2), min(retry_after or 0, _LONGEST_RETRY_AFTER))
