import pickle
from dataclasses import fields
from io import BytesIO

import numpy as np
import pytest

from loopmon.api import Samples
from loopmon.audit.fleet.sending import send


def passed(message):
    pipe = BytesIO()
    send(pipe, message)
    return pickle.loads(pipe.getvalue()), pipe.tell()


@pytest.mark.parametrize("dtype", ["f8", ">f8", "i8", "u1", "?", "f4", "c8", "M8[s]"])
@pytest.mark.parametrize("step", [1, 3, -1])
def test_long_runs_arrive_bit_for_bit(dtype, step):
    values = [0.0, -0.0, np.nan, 1.0] if "f" in dtype else [0, 1, 0, 7]
    sent = np.repeat(np.array(values).astype(dtype), 5000)[::step]
    arrived, _ = passed(sent)
    assert (arrived.dtype.type, arrived.flags.writeable) == (sent.dtype.type, True)
    assert arrived.astype(dtype).tobytes() == sent.tobytes()


def test_a_steady_setpoint_takes_hardly_more_room_than_its_times():
    time = np.arange(20_000.0)
    assert passed(Samples.of(time, time // 9000))[1] < 1.01 * time.nbytes


@pytest.mark.parametrize("which", [slice(None), slice(1), slice(0), slice(3, None, 2)])
def test_samples_arrive_as_they_were_sent(which):
    random = np.random.default_rng(0)
    words = random.choice(np.array(["AUTO", "MAN", "", None], object), 50)
    text = np.repeat(words, random.integers(1, 200, 50))
    time = np.arange(len(text))
    for sent in (Samples.of(time, time, text=text).take(which), Samples.of(time, time).take(which)):
        arrived, _ = passed(sent)
        for field in fields(Samples):
            np.testing.assert_equal(getattr(arrived, field.name), getattr(sent, field.name))
