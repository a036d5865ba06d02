"""What a run could have found: the scores of events that are planted in its own null tracks."""

import numpy as np

from spatialfdr.commands.cnv.model import Choices, Model
from spatialfdr.domain.arrays import Floats, Ints
from spatialfdr.engine.detectable import Planted
from spatialfdr.null.replicates import Plan, generator
from spatialfdr.null.track_fit import SHORTEST_EVENT, at_widths
from spatialfdr.scan import Scores
from spatialfdr.scan.windows import WindowScan

# A shorter event stays among the residuals, and so raises the threshold that it has to pass.
_SIZES = np.array([SHORTEST_EVENT, 10, 30, 100, 300, 1000, 3000, 10_000])
# An event of more than this share of the track would itself change the fitted noise.
_LARGEST_SHARE = 1 / 30
# Beyond `min_effect`, in standard errors of the event's mean.
_HEIGHTS = np.array([0, 3, 4, 5, 6, 7.5, 10, 15, 25, 60])
# They fix the score that 80% reach to within a tenth of a standard error.
_EVENTS = 200
# The scan takes the best of the windows near an event. These move its ends, as shares of its size.
_MOVES = np.array([-0.4, -0.2, -0.1, -0.03, 0, 0.03, 0.1, 0.2, 0.4])
# One null track is drawn for this many replicates, which keeps the cost near 1% of theirs.
_REPLICATES_PER_TRACK = 100
# They are held together, so their number must not grow with that of the replicates.
_MOST_TRACKS = 10


def plant_events(model: Model, scan: WindowScan, choices: Choices, plan: Plan) -> list[Planted]:
    rng, fit, planted = generator(plan.seed, plan.replicates), model.fit, []
    tracks = min(1 + plan.replicates // _REPLICATES_PER_TRACK, _MOST_TRACKS)
    noise = np.stack([_centred_sums(model, rng) for _ in range(tracks)])
    largest = min(scan.max_width / 2, max(scan.size * _LARGEST_SHARE, scan.widths[0], _SIZES[0]))
    sizes = np.unique(np.maximum(_SIZES, scan.widths[0]))
    for size in sizes[sizes <= largest]:
        error = np.sqrt(np.median(fit.sums.run_variance) * at_widths(fit.inflation, size) / size)
        effects = choices.min_effect + _HEIGHTS * error
        start, run = _places(scan.bounds, size, rng)
        a, b = _windows_near(scan, start, size, run)
        track, held = np.arange(_EVENTS) % tracks, scan.weight[b] - scan.weight[a]
        inside = scan.weight[np.minimum(b, start + size)] - scan.weight[np.maximum(a, start)]
        total = np.resize(choices.signs, _EVENTS) * (noise[track, b] - noise[track, a])
        total -= choices.min_effect * held
        variance = held * fit.sums.run_variance[run] * at_widths(fit.inflation, b - a)
        penalty, family = np.log(scan.size / (b - a)), scan.family(b - a)
        z_squared = np.maximum(total + effects[:, None, None] * inside, 0) ** 2 / variance
        best = z_squared.argmax(axis=1), np.arange(_EVENTS)
        score = z_squared.max(axis=1) / 2 - penalty[best]
        planted.append(Planted(size, effects, Scores(score, start, family[best])))
    return planted


def _windows_near(scan: WindowScan, start: Ints, size: int, run: Ints) -> tuple[Ints, Ints]:
    """Their starts and stops, with a column for each event."""
    moves = np.unique(np.round(_MOVES * size).astype(int))
    left, right = (grid.ravel() for grid in np.meshgrid(moves, moves))
    allowed = size + right - left >= scan.widths[0]
    a = np.maximum(start + left[allowed, None], scan.bounds[run])
    return a, np.minimum(start + size + right[allowed, None], scan.bounds[run + 1])


def _centred_sums(model: Model, rng: np.random.Generator) -> Floats:
    (fit,) = model.null_fits([rng])
    return fit.sums.running - fit.centre * model.fitter.scan.weight


def _places(bounds: Ints, size: int, rng: np.random.Generator) -> tuple[Ints, Ints]:
    """The starts and runs of events that are spread evenly over the places where they fit."""
    room = np.append(0, np.cumsum(np.maximum(np.diff(bounds) - size + 1, 0)))
    place = ((np.arange(_EVENTS) + rng.random()) * room[-1] / _EVENTS).astype(int)
    run = room.searchsorted(place, "right") - 1
    return bounds[run] + place - room[run], run
