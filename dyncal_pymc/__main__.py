"""``python -m dyncal_pymc`` and the ``dyncal`` script: the command, in a process of its own."""

import gc


def run() -> None:
    # Imports make many objects and little garbage. Looking for it then slows a small fit.
    gc.set_threshold(200_000)
    from dyncal_pymc.cli import main

    try:
        main()
    finally:
        # This spares the collection that Python would make as it exits.
        gc.freeze()


if __name__ == "__main__":
    run()
