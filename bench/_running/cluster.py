"""Running tasks on Dask distributed.

Dask cannot stop a task, so each one hands its run to a `Worker` process on the same node. That
keeps timeouts and crashes just as they are on one machine.
"""

import threading
import time
import uuid
from collections.abc import Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from dataclasses import replace
from queue import SimpleQueue
from typing import Any

from nsobench.problems._errors import NsobenchError

from .pool import Rows, next_of
from .shipping import Kit
from .sources import own_digest
from .task import Row, Task
from .worker import Cancelled, Worker

CONNECT_SECONDS = 10.0
_IDLE_SECONDS = 2.0  # a node ends a worker process that has had no task for this long
_RESUBMISSIONS = 3  # after Dask itself has given up on a task whose workers kept vanishing


@contextmanager
def connect(scheduler: Any) -> Iterator[Any]:
    """A client for an address or a cluster object. A client is used as it is, and left open."""
    try:
        from distributed import Client
    except ImportError:
        raise NsobenchError(
            'a scheduler needs Dask: in a checkout of nsobench, run pip install ".[cluster]"'
        ) from None
    if isinstance(scheduler, Client):
        if scheduler.status != "running":
            raise NsobenchError(f"the Dask client is {scheduler.status}")
        yield scheduler
        return
    try:
        client = Client(scheduler, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise NsobenchError(f"cannot reach a Dask scheduler at {scheduler}: {error}") from None
    with client:
        yield client


def run_on_cluster(tasks: Sequence[Task], kit: Kit, client: Any) -> Rows:
    """Closing the generator cancels the tasks that are left."""
    from distributed import KilledWorker

    command = uuid.uuid4().hex
    finished: SimpleQueue[Any] = SimpleQueue()
    running: dict[Any, tuple[int, int]] = {}
    # Each large part is sent once, as a task: unlike scattered data, that survives a lost worker.
    parts = {part for task in tasks for part in (task.problem, task.solver)}
    shared = {part: client.submit(list, (part,), pure=False) for part in parts}
    shared_kit = client.submit(list, (kit,), pure=False)

    def submit(index: int, attempt: int) -> None:
        task = tasks[index]
        future = client.submit(
            _run_on_node,
            replace(task, problem="", solver=b""),
            *(shared[task.problem], shared[task.solver], shared_kit, command, own_digest()),
            key=f"nsobench-{command}-{index}-{attempt}",
            priority=-index,
        )
        running[future] = index, attempt
        future.add_done_callback(finished.put)

    try:
        for index in range(len(tasks)):
            submit(index, 0)
        while running:
            if (future := next_of(finished)) is None:
                if client.status == "closed":
                    raise _failure("the connection is closed")
                yield None
                continue
            index, attempt = running.pop(future)
            try:
                row = future.result()
            except NsobenchError:
                raise
            except Exception as error:
                lost = isinstance(error, KilledWorker | CancelledError)
                if not lost or attempt == _RESUBMISSIONS or client.status != "running":
                    raise _failure(f"{type(error).__name__}: {error}") from error
                submit(index, attempt + 1)
            else:
                yield index, row
    finally:
        if client.status == "running":
            with suppress(OSError, CancelledError):
                client.cancel([*running, *shared.values(), shared_kit])


def _failure(cause: str) -> NsobenchError:
    return NsobenchError(
        f"the cluster failed ({cause}). Finished runs are stored; the same command does the rest"
    )


_idle: dict[Worker, tuple[str, threading.Timer]] = {}  # on a node: each one's command and expiry
_idle_lock = threading.Lock()


def _run_on_node(
    task: Task, problem: list[Any], solver: list[bytes], kit: list[Kit], command: str, code: str
) -> Row:
    from distributed import get_worker

    if code != own_digest():
        raise NsobenchError("a Dask worker has another version of nsobench; install this one there")
    node = get_worker()
    state = node.state.tasks[node.get_current_task()]
    worker = _take(command) or Worker(kit[0])
    try:
        whole = replace(task, problem=problem[0], solver=solver[0])
        row = worker.run(whole, lambda: state.state == "cancelled")
    except Cancelled:
        worker.close()
        raise CancelledError from None
    if "was killed by" in row["message"]:
        # If the whole node is going down, let it go first: Dask then repeats the run elsewhere.
        time.sleep(1)
    _put_back(command, worker)
    return row


def _take(command: str, wanted: Worker | None = None) -> Worker | None:
    with _idle_lock:
        for worker, (owner, timer) in _idle.items():
            if owner == command and wanted in (None, worker):
                timer.cancel()
                del _idle[worker]
                return worker
    return None


def _put_back(command: str, worker: Worker) -> None:
    def expire() -> None:
        if _take(command, worker):
            worker.close()

    timer = threading.Timer(_IDLE_SECONDS, expire)
    timer.daemon = True
    with _idle_lock:
        _idle[worker] = command, timer
        timer.start()
