"""Blocks of rows on a Dask cluster: each is sent once, and then serves every pass over the rows."""

import pickle
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from typing import TypeVar
from weakref import WeakKeyDictionary

import dask
from distributed import Client, Future

T = TypeVar("T")

_RESIDENT: WeakKeyDictionary[object, list[Future]] = WeakKeyDictionary()


def on_cluster(
    client: Client, function: Callable[..., T], tasks: Iterable[tuple[object, ...]], source: object
) -> Iterator[T]:
    """Yield ``function(*task)``. The first arguments stay there for as long as `source` lives."""
    listed = list(tasks)
    blocks = _RESIDENT.get(source)
    if not blocks or blocks[0].client is not client or any(b.cancelled() for b in blocks):
        blocks = _RESIDENT[source] = [_send(client, task[0]) for task in listed]
    others = {id(argument): argument for task in listed for argument in task[1:]}
    sent = {key: _send(client, argument) for key, argument in others.items()}
    running = deque(
        client.submit(_call, function, block, *(sent[id(a)] for a in task[1:]), pure=False)
        for block, task in zip(blocks, listed, strict=True)
    )
    while running:
        yield running.popleft().result()


def _send(client: Client, value: object) -> Future:
    """As a task rather than scattered, so that the scheduler can replace what a worker loses, and
    as bytes, so that it knows the size and takes the work to the data."""
    with dask.config.set({"distributed.admin.large-graph-warning-threshold": "1 TB"}):
        return client.submit(bytes, pickle.dumps(value, pickle.HIGHEST_PROTOCOL), pure=False)


def _call(function: Callable[..., T], *arguments: bytes) -> T:
    return function(*map(pickle.loads, arguments))
