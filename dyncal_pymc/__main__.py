"""``python -m dyncal_pymc`` and the ``dyncal`` script: the command, in a process of its own."""

import gc


def run() -> None:
    # Imports make many objects and little garbage. Looking for it then, and at the end, slows a small fit.
    gc.set_threshold(200_000)
    from dyncal_pymc.cli import main

    try:
        main()
    finally:
        gc.freeze()


if __name__ == "__main__":
    run()
