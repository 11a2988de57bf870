"""Independent tasks, run here, in local processes or on a Dask cluster.

Results come in the order that they finish. Each task carries its own seed, so where it runs changes no result.
"""

from collections.abc import Callable, Generator, Sequence
from functools import partial

from dyncal_pymc.errors import DataError, printable, require_count
from dyncal_pymc.threads import one_thread, thread_count

CONNECT_SECONDS = 15


def _in_one_thread[T, R](function: Callable[[T], R], task: T) -> R:
    """Tasks already fill the cores."""
    with one_thread():
        return function(task)


def _on_cluster[T, R](function: Callable[[T], R], tasks: Sequence[T], address: str) -> Generator[R]:
    try:
        import distributed
    except ImportError:
        raise DataError("A scheduler needs Dask. Install this package with its extra: dyncal-pymc[dask].") from None
    try:
        client = distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise DataError(f"No Dask scheduler answers at {printable(address)} ({error}). Check the address.") from None
    with client:
        try:
            client.wait_for_workers(1, timeout=4 * CONNECT_SECONDS)
        except TimeoutError:
            raise DataError(
                f"The scheduler at {printable(address)} has no workers. Start some with dask worker."
            ) from None
        futures = [client.submit(function, task, pure=False) for task in tasks]
        for future in distributed.as_completed(futures, loop=client.loop):
            yield future.result()


def run_tasks[T, R](
    function: Callable[[T], R], tasks: Sequence[T], workers: int | None, scheduler: str | None
) -> Generator[R]:
    """Return each task's result, as it is ready. Closing the generator stops the rest."""
    if workers is not None:
        require_count("workers", workers, 1)
        if scheduler is not None:
            raise DataError("workers counts local processes, and a scheduler has its own. Give only one of the two.")
    run_one = partial(_in_one_thread, function)
    process_count = min(workers or thread_count(), len(tasks))
    if scheduler is not None and tasks:
        yield from _on_cluster(run_one, tasks, scheduler)
    elif process_count <= 1:
        yield from map(run_one, tasks)
    else:
        from joblib import Parallel, delayed

        pool = Parallel(process_count, return_as="generator_unordered", batch_size=1)
        yield from pool(delayed(run_one)(task) for task in tasks)
