"""What the interpreted decoder uses in place of the `cython` module, which need not be installed."""

from contextlib import nullcontext

gil = nogil = nullcontext()
