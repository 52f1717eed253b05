import pytest

from loopmon.wording import named, some_of


@pytest.mark.parametrize(
    ("names", "last", "expected"),
    [
        ("", "", ""),
        ("A", " and ", "A"),
        ("ABC", "", "A, B, C"),
        ("ABC", " and ", "A, B and C"),
        ("ABCDE", " and ", "A, B, C and 2 more"),
    ],
)
def test_a_long_list_is_cut_short(names, last, expected):
    assert some_of(list(names), 3, last=last) == expected


def test_the_noun_follows_the_number_of_names():
    assert named("tag", ["A"]) == "tag A"
    assert named("tag", ["A", "B", "C"], 1) == "tags A and 2 more"
