"""Seeded null replicates that give the same result wherever they run."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cache, partial
from typing import Any, Self

import numpy as np

from spatialfdr.workers import Mapper, available_cores, workers

Generators = Sequence[np.random.Generator]
# Batches for each thread. Their results are small, and the caller then wakes less often.
_AHEAD = 8


@dataclass(frozen=True)
class Plan:
    """How many replicates to draw, from which seed, and where."""

    replicates: int
    seed: int = 0
    jobs: int = field(default_factory=available_cores)
    scheduler: Any = None
    progress: Callable[[int, int], None] | None = None


def generator(seed: int, *child: int) -> np.random.Generator:
    """The generator of one descendant of the seed. Replicate b uses child b."""
    return np.random.Generator(np.random.SFC64(np.random.SeedSequence(seed, spawn_key=child)))


def replicate_number(rng: np.random.Generator) -> int:
    """Which replicate a generator belongs to, for nulls that enumerate instead of drawing."""
    seeds: Any = rng.bit_generator.seed_seq
    return int(seeds.spawn_key[0])


@dataclass(frozen=True)
class Replicator:
    """Streams `task(generators, *arguments)`, which returns one item for each generator."""

    plan: Plan
    batch: int
    _map: Mapper

    @classmethod
    @contextmanager
    def start(cls, task: Callable[..., Iterable[Any]], plan: Plan, batch: int) -> Iterator[Self]:
        """`batch` replicates go to `task` together. It must not depend on the number of jobs."""
        # Once it has freed a block this large, glibc keeps the arrays of one replicate for the
        # next. Otherwise page faults take a third of the time. The block is never written to.
        np.empty(31 * 2**20, np.uint8)
        batches = partial(_run_batch, task, plan.seed)
        with workers(batches, plan.jobs, plan.scheduler, _AHEAD) as mapper:
            yield cls(plan, batch, mapper)

    def run(self, start: int, stop: int, *arguments: Any) -> Iterator[Any]:
        batches = (
            (range(first, min(first + self.batch, stop)), arguments)
            for first in range(start, stop, self.batch)
        )
        done = start
        for results in self._map(batches):
            yield from results
            done += len(results)
            if self.plan.progress:
                self.plan.progress(done, self.plan.replicates)


class _Children(Generators):
    """Generators that are made on first use, since that can take longer than a replicate."""

    def __init__(self, seed: int, numbers: range) -> None:
        self._numbers, self._made = numbers, cache(partial(generator, seed))

    def __len__(self) -> int:
        return len(self._numbers)

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice):
            return [*map(self._made, self._numbers[index])]
        return self._made(self._numbers[index])


def _run_batch(
    task: Callable[..., Iterable[Any]], seed: int, item: tuple[range, tuple[Any, ...]]
) -> list[Any]:
    numbers, arguments = item
    return list(task(_Children(seed, numbers), *arguments))
