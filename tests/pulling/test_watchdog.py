import threading
import time

from loopmon.pulling.watchdog import watched


def test_the_limit_is_on_each_silence_and_not_on_the_whole_read():
    def slow():
        for number in range(6):
            time.sleep(0.2)
            yield number

    assert list(watched(slow, 1.0)) == [0, 1, 2, 3, 4, 5]


def test_a_read_that_is_left_early_closes_in_the_thread_that_opened_it():
    threads = []

    def connection():
        threads.append(threading.current_thread())
        try:
            yield from range(9)
        finally:
            threads.append(threading.current_thread())

    items = watched(connection, 30)
    assert next(items) == 0
    items.close()
    opened, closed = threads
    assert opened is closed
