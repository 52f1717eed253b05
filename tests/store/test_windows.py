import numpy as np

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
            for (_, tag), read in store.read_tags(tags, 0, end).items():
                words = [None] * end if read.text is None else read.text.tolist()
                assert words == texts[tag][:end].tolist()
                assert np.isnan(read.value).tolist() == [word is not None for word in words]
