"""What earlier releases made public is still there."""

import pytest

from tests.core.promises.surface import HERE, breaks, public_surface, read_lines, released, signature_facts


def test_nothing_that_was_released_has_gone():
    assert breaks(released(), public_surface()) == []


def test_the_list_of_added_names_is_current():
    assert public_surface() - released() == read_lines(HERE / "added.txt"), (
        "if these are to be kept for good, run: python -m tests.core.promises.surface"
    )


@pytest.mark.parametrize(
    ("later", "broken"),
    [
        (lambda a, b=1, new=2, *, c=3: 0, False),
        (lambda a=0, b=1, c=3: 0, False),
        (lambda a, *, c=3: 0, True),
        (lambda a, renamed=1, *, c=3: 0, True),
        (lambda a, new=2, b=1, *, c=3: 0, True),
        (lambda a, *, b=1, c=3: 0, True),
        (lambda a, b, *, c=3: 0, True),
        (lambda a, b=1, *, c=3, new: 0, True),
    ],
)
def test_a_signature_breaks_only_if_an_earlier_call_would(later, broken):
    before, after = ({"f", *signature_facts("f", f)} for f in (lambda a, b=1, *, c=3: 0, later))
    assert bool(breaks(before, after)) == broken
