"""The command as a process of its own."""

import gc

from cachenet.cli.app import main


def run() -> None:
    # Imports make many lasting objects. Scanning them as they come, and again at exit, is a quarter of a short run.
    gc.set_threshold(500_000)
    try:
        main()
    finally:
        gc.freeze()


if __name__ == "__main__":
    run()
