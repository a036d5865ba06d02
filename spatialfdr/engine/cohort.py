"""A result whose samples stay on disk, and are read when they are asked for."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Protocol, TypeVar

import numpy as np
import pandas as pd

from spatialfdr.domain.arrays import Floats, Ints
from spatialfdr.engine.evidence import Evidence
from spatialfdr.engine.joined import Joined, Layout
from spatialfdr.engine.result import Result

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Item = TypeVar("Item")
# Nobody pages through more figures, and drawing a sample takes as long as calling it.
SAMPLES_DRAWN = 100
_SAMPLES_PER_FIGURE = 4


def on_demand(make: Callable[[Any], Any]) -> Any:
    """A field of a result that is made on first use, and that `replace` leaves alone."""
    return field(init=False, default=cached_property(make))


class OnDemand(Sequence[Item]):
    """Makes an item each time that it is asked for, and keeps none."""

    def __init__(self, length: int, make: Callable[[int], Item]) -> None:
        self._numbers, self._make = range(length), make

    def __len__(self) -> int:
        return len(self._numbers)

    def __getitem__(self, index: Any) -> Any:
        chosen = self._numbers[index]
        return tuple(map(self._make, chosen)) if isinstance(chosen, range) else self._make(chosen)


class SampleSource(Protocol):
    """What the layer above, which knows the files, has to offer."""

    @property
    def sizes(self) -> dict[str, int]:
        """The number of sites of each sample, by its name."""

    def read(self, number: int) -> Result: ...


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class CohortResult(Result):
    """`sites`, `labels`, `site_labels` and `null_rate` load every sample. Nothing else does."""

    source: SampleSource
    layout: Layout

    sites: pd.DataFrame = on_demand(lambda self: self._joined.sites())
    row_site: Ints = on_demand(lambda self: self._joined.row_site())
    details: pd.DataFrame = on_demand(lambda self: self._joined.details())
    arrays: dict[str, Floats] = on_demand(lambda self: self._joined.arrays())
    tables: dict[str, pd.DataFrame] = on_demand(lambda self: self._joined.tables())
    evidence: Sequence[Evidence] = on_demand(lambda self: _evidence(self.source))

    @property
    def _joined(self) -> Joined:
        return Joined(self.parts, self.layout)

    @property
    def n_sites(self) -> int:
        return sum(self.source.sizes.values())

    @property
    def parts(self) -> Sequence[Result]:
        return OnDemand(len(self.layout.inputs), self._part)

    @property
    def samples(self) -> list[str]:
        return list(self.source.sizes)

    def sample(self, name: str) -> Result:
        return self.in_memory([self._number_of(name)])

    @cached_property
    def segments(self) -> pd.DataFrame:
        numbers = dict(list(self.regions.groupby("sample", observed=True)["region"]))
        tables = []
        for name, part in zip(self.samples, self.parts, strict=True):
            # Within a sample, the regions have the same order under both numberings.
            in_cohort = np.array([0, *numbers.get(name, ())], np.int64)
            tables.append(part.segments.assign(region=in_cohort[part.segments["region"]]))
        return pd.concat(tables, ignore_index=True)

    @cached_property
    def _findings(self) -> list[str]:
        return super().findings()

    def findings(self) -> list[str]:
        return list(self._findings)

    def plot(self) -> "Figure":
        return self.plot_from(0)

    def figure_starts(self) -> range:
        return range(0, min(len(self.parts), SAMPLES_DRAWN), _SAMPLES_PER_FIGURE)

    def plot_from(self, first: int) -> "Figure":
        return self.in_memory(range(len(self.parts))[first : first + _SAMPLES_PER_FIGURE]).plot()

    def in_memory(self, numbers: Sequence[int] | None = None) -> Result:
        """These samples, or all, as a result that needs no file."""
        numbers = range(len(self.parts)) if numbers is None else numbers
        parts, layout = [self._part(number) for number in numbers], self.layout
        inputs, long = [layout.inputs[n] for n in numbers], [layout.long[n] for n in numbers]
        joined = Joined(parts, Layout(inputs, long))
        return Result(
            origin=self.origin,
            level=self.level,
            method=self.method,
            settings=parts[0].settings if len(parts) == 1 else self.settings,
            as_given=self.as_given,
            audit=self.audit,
            facts=self.facts,
            evidence=tuple(part.evidence[0] for part in parts),
            sites=joined.sites(),
            row_site=joined.row_site(),
            details=joined.details(),
            arrays=joined.arrays(),
            tables=joined.tables(),
        )

    def __reduce__(self) -> tuple[Any, ...]:
        """A pickle may outlive the files."""
        return replace, (self.in_memory(),)

    def _part(self, number: int) -> Result:
        own = self.source.read(number)
        settings = self.settings | own.settings
        return replace(own, level=self.level, settings=settings, facts=self.facts)


def _evidence(source: SampleSource) -> Sequence[Evidence]:
    return OnDemand(len(source.sizes), lambda number: source.read(number).evidence[0])
