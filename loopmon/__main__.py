import atexit
import gc
import os

from loopmon.cli import main


def launch() -> None:
    # At exit, searching the libraries' many objects for cycles would take up to a second.
    atexit.register(gc.freeze)
    # By default they are also searched many times over while they are imported.
    gc.set_threshold(10_000, 50)
    # The matrices are small, and the threads that BLAS starts as it loads would only spin.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    main()


if __name__ == "__main__":
    launch()
