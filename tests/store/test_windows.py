import numpy as np
import pytest

from loopmon.api import Samples
from loopmon.store import Store


def test_words_are_read_back_whether_or_not_they_were_met_before(tmp_path):
    random, time = np.random.default_rng(0), np.arange(300.0)
    vocabularies = {
        "numbers": [None],
        "mode": ["AUTO", "MAN", None],
        "odd": ["AUTO", "auto", "", "it's", "NULL", "Übergang", None],
        "endless": [f"error {number}" for number in range(200)],
    }
    texts = {tag: random.choice(np.array(its, object), 300) for tag, its in vocabularies.items()}
    with Store(tmp_path / "store.duckdb") as store:
        for tag, text in texts.items():
            value = [1.0 if word is None else np.nan for word in text]
            store.add_samples("plant", tag, Samples.of(time, value, np.zeros(300), text))
        for _ in range(30):
            tags = [("plant", str(tag)) for tag in random.choice(list(texts), 2, replace=False)]
            end = int(random.integers(1, 300))
            numbers = store.read_tags(tags, 0, end, needs_text=False)
            for (_, tag), read in store.read_tags(tags, 0, end).items():
                np.testing.assert_equal(vars(numbers["plant", tag]), vars(read) | {"text": None})
                words = [None] * end if read.text is None else read.text.tolist()
                assert words == texts[tag][:end].tolist()
                assert np.isnan(read.value).tolist() == [word is not None for word in words]


@pytest.mark.parametrize("needs_text", [True, False])
def test_a_window_begins_with_the_sample_before_it_however_old(tmp_path, needs_text):
    random, start = np.random.default_rng(1), 2e8
    # From a second to a year old, and on each edge of the periods that are searched.
    ages = [*np.geomspace(1, 3e7, 30).round(), 600, 601, 86_400, 86_401, 0, -5]
    times = {
        ("plant", f"T{k}"): np.array([start - age - 100 * (age > 0), start - age])
        for k, age in enumerate(ages)
    }
    times = {
        tag: np.unique([*its, *(start + random.integers(1, 99, 9))]) for tag, its in times.items()
    }
    with Store(tmp_path / "store.duckdb") as store:
        for tag, time in times.items():
            store.add_samples(*tag, Samples.of(time, time))
        earlier = store.last_before([*times, ("plant", "absent")], start)
        answers = store.read_tags(times, start, start + 50, earlier, needs_text)
        for tag, time in times.items():
            read = answers[tag]
            expected = [*time[time < start][-1:], *time[(time >= start) & (time < start + 50)]]
            assert read.value.tolist() == expected
            assert store.read_samples(*tag, start, start + 50).value.tolist() == expected
