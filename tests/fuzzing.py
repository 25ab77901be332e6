"""Text for fuzzing the parsers: anything at all, and jumbles of the pieces that they look for."""

from hypothesis import strategies as st

_PIECES = [
    *"0123456789.,:/%-+_e '[]{}=<>",
    "..",
    "<=",
    ">=",
    " per ",
    "ms",
    "min",
    "h",
    "s",
    "1e400",
    "000",
    "٣",
    "²",
]


def near_misses(*words):
    return st.one_of(
        st.text(max_size=30), st.lists(st.sampled_from([*_PIECES, *words]), max_size=10).map("".join)
    )
