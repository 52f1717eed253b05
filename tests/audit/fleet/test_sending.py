import pickle
from dataclasses import fields
from io import BytesIO

import numpy as np
import pytest

from loopmon.api import Samples
from loopmon.audit.fleet.sending import send


@pytest.mark.parametrize("which", [slice(None), slice(1), slice(0), slice(3, None, 7)])
def test_samples_arrive_as_they_were_sent(which):
    random = np.random.default_rng(0)
    words = random.choice(np.array(["AUTO", "MAN", "", None], object), 50)
    text = np.repeat(words, random.integers(1, 9, 50))
    time = np.arange(len(text))
    for sent in (Samples.of(time, time, text=text).take(which), Samples.of(time, time).take(which)):
        pipe = BytesIO()
        send(pipe, sent)
        arrived = pickle.loads(pipe.getvalue())
        for field in fields(Samples):
            np.testing.assert_equal(getattr(arrived, field.name), getattr(sent, field.name))
