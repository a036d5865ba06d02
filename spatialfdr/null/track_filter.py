"""The compiled filter between a track's noise and its innovations."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from spatialfdr.compiling import kernel, leaf
from spatialfdr.domain.arrays import Floats, Ints
from spatialfdr.lanes import aligned_zeros, larger, smaller, store, vector_makers

STATES = 8
"""The most autoregressive parts that the filter holds."""

# Sites that are filtered together, while they are in the fastest cache.
_BLOCK = 2048
_LANES = 8
_load, _fill = vector_makers(_LANES)


class Scale(NamedTuple):
    """A site's standard deviation is that of its run, times its own `deviation`."""

    bounds: Ints
    by_run: Floats
    deviation: Floats
    even: bool
    """Whether every deviation is 1, and need not be read."""

    def of_sites(self) -> Floats:
        return np.asarray(self.deviation * np.repeat(self.by_run, np.diff(self.bounds)))


def colour(
    sources: Sequence[np.random.BitGenerator],
    pool: Floats,
    decay: Floats,
    gain: Floats,
    limit: float,
    scale: Scale,
    noise: Floats,
) -> None:
    """Fill a row of `noise` from each source: draw from `pool` by 32 bits each, filter and scale.

    Only the part of an innovation within `limit` is carried on to later sites. The filter first
    runs for twice its longest memory.
    """
    size, states = noise.shape[1], [bits.state for bits in sources]
    assert all(isinstance(bits, np.random.SFC64) for bits in sources)
    drawn = (size + int(min(2 / (1 - max(decay.tolist())), size))) // 2 * 2 + 2
    room = aligned_zeros(3, _BLOCK + 2 * _LANES)
    streams = np.array([state["state"]["state"] for state in states])
    _colour(streams, drawn, pool, decay, gain, limit, scale, room, noise)
    for bits, state, stream in zip(sources, states, streams, strict=True):
        state["state"]["state"] = stream
        bits.state = state


@kernel(any_order=True)
def _colour(
    streams: Ints,
    drawn: int,
    pool: Floats,
    decay: Floats,
    gain: Floats,
    limit: float,
    scale: Scale,
    room: Floats,
    noise: Floats,
) -> None:
    own, shocks, state = room[0], room[1], room[2]
    size = noise.shape[1]
    for track in range(len(streams)):
        site = run = 0
        for part in range(STATES):
            store(state, part * _LANES, _fill(0.0))
        store(shocks, _BLOCK, _fill(0.0))
        for first in range(size - drawn, size, _BLOCK):
            count = smaller(_BLOCK, size - first)
            _draw(streams[track], pool, own, count // 2)
            store(shocks, 0, _load(shocks, _BLOCK))
            for index in range(0, count, _LANES):
                store(shocks, index + _LANES, smaller(larger(_load(own, index), -limit), limit))
            for part in range(STATES):
                if gain[part] != 0:
                    _echo(own, shocks, count, decay[part], gain[part], state[part * _LANES :])
            while site < first + count:
                run += site == scale.bounds[run + 1]
                stop, spread = smaller(first + count, scale.bounds[run + 1]), scale.by_run[run]
                filtered, scaled = own[site - first :], noise[track][site:stop]
                deviation = scale.deviation[0 if scale.even else site :]
                for index in range(len(scaled)):
                    scaled[index] = filtered[index] * (spread * deviation[index])
                site = stop


@leaf
def _draw(stream: Ints, pool: Floats, drawn: Floats, pairs: int) -> None:
    """Advance SFC64 as NumPy would, whose call for each number takes longer than using it."""
    a, b, c, counter = stream[0], stream[1], stream[2], stream[3]
    size, half = np.uint64(len(pool)), np.uint64(32)
    for pair in range(pairs):
        bits, counter = a + b + counter, counter + np.uint64(1)
        a, b = b ^ (b >> np.uint64(11)), c + (c << np.uint64(3))
        c = ((c << np.uint64(24)) | (c >> np.uint64(40))) + bits
        drawn[2 * pair] = pool[(np.uint32(bits) * size) >> half]
        drawn[2 * pair + 1] = pool[((bits >> half) * size) >> half]
    stream[0], stream[1], stream[2], stream[3] = a, b, c, counter


@leaf
def _echo(
    noise: Floats, shocks: Floats, count: int, decay: float, gain: float, state: Floats
) -> None:
    """Add one part of the filter to `count` sites, rounded up to whole vectors.

    `shocks` start a vector earlier, and `state` is the part at those earlier sites. Each lane
    leaps a whole vector at a time, so that no site waits for its neighbour.
    """
    echo, fading = _load(state, 0), np.float64(decay) ** _LANES
    for site in range(0, count, _LANES):
        recent = _load(shocks, site)
        for later in range(1, _LANES):
            recent = recent * decay + _load(shocks, site + later)
        echo = echo * fading + recent
        store(noise, site, _load(noise, site) + echo * gain)
    store(state, 0, echo)


def whiten(noise: Floats, decay: Floats, gain: Floats, limit: float) -> Floats:
    """The innovations that `colour` would turn into `noise`."""
    shocks, parts = np.empty(len(noise), np.float32), len(np.trim_zeros(gain, "b"))
    _whiten(noise, decay, gain, limit, np.zeros(parts), shocks)
    return shocks


@kernel
def _whiten(
    noise: Floats, decay: Floats, gain: Floats, limit: float, state: Floats, shocks: Floats
) -> None:
    for site in range(len(noise)):
        shock = np.float64(noise[site])
        for part in range(len(state)):
            shock -= state[part]
        for part in range(len(state)):
            state[part] = decay[part] * state[part] + gain[part] * smaller(
                larger(shock, -limit), limit
            )
        shocks[site] = shock
