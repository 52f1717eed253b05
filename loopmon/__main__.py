import atexit
import gc

from loopmon.cli import main


def launch() -> None:
    # At exit, searching the libraries' many objects for cycles would take up to a second.
    atexit.register(gc.freeze)
    # By default they are also searched many times over while they are imported.
    gc.set_threshold(10_000, 50)
    main()


if __name__ == "__main__":
    launch()
