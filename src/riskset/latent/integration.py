"""Choosing the values of the hyperparameters over which INLA averages.

Both rules work in coordinates z in which the posterior of θ has its mode at 0, and there the
curvature of a standard normal.

A gamma prior can make a second peak. A grid covers both, and then replaces the central composite
design for up to five hyperparameters. With more, the fit is refused.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from itertools import combinations, product
from typing import Any, TypeAlias

import numpy as np
from scipy import special

from riskset.core.threads import in_threads
from riskset.data.arrays import Floats
from riskset.data.errors import DataError
from riskset.latent.laplace_approximation import LaplaceApproximation
from riskset.latent.model import LatentModel, check_size
from riskset.latent.priors import GammaPrecision

RULES = ("auto", "grid", "ccd")

_GRID_UP_TO = 2  # hyperparameters, under "auto"
_RESCUE_UP_TO = 5  # hyperparameters, for a grid where the composite design would be wrong
_WIDE = 500  # coefficients, beyond which a grid of two hyperparameters is too slow for "auto"
_RIVAL = 3.0  # a second peak matters if its log density is within this of the first's
_LEFT_OUT = 1e-3  # the share of a normal posterior that lies beyond the grid
_RADIUS = 1.1  # of the central composite design, in units of √d
_BOUNDS = (-6.0, 60.0)
_CLOUD = 2**13
_LARGE_SD = 0.5
_APART = 1.0  # in the log of an sd
_HOPELESS = 30.0  # a fall in log density that moving the other sds will not make up
_WORTH_THREADS = 25_000  # cells, plus the size of x by x

_Map: TypeAlias = Callable[[Callable[[Floats], Any], Floats], list[Any]]
_Cloud: TypeAlias = Callable[[], tuple[Floats, Floats]]


@dataclass(frozen=True)
class Integration:
    """The points, of which the first is the mode, and their weights.

    Attributes
    ----------
    log_total
        The log of the integral over θ.
    cloud
        Makes many weighted values of θ that fill the space between the points, for its marginals.
    """

    rule: str
    points: list[LaplaceApproximation]
    weights: Floats
    log_total: float
    cloud: _Cloud


def integrate(model: LatentModel, rule: str, workers: int = 1) -> Integration:
    """Find the mode of θ, and lay points around it. The answer is the same for any workers."""
    count = len(model.hyperparameters)
    asked, rule = rule, _settled(rule, model)
    top = LaplaceApproximation(model, model.start())
    if count == 0:
        return Integration(rule, [top], np.ones(1), top.log_density, _lone_point)
    each = _sharing(model, workers)
    for _ in range(4):  # a point above the mode shows that the search found a lesser peak
        top, *rivals = _peaks(find_mode(top))
        axes, peaked = _axes(top, each)
        laid = _grid(top, axes, rivals) if rule == "grid" else _ccd(top, axes, each)
        points, log_volumes, cloud = laid
        best = max(points, key=lambda point: point.log_density)
        if settled := best.log_density < top.log_density + 0.1:
            break
        top = best
    rivalled = any(rival.log_density > top.log_density - _RIVAL for rival in rivals)
    if rule == "ccd" and (rivalled or not (settled and peaked)):
        return _by_grid_instead(model, asked, workers)
    if not settled or not (peaked or len(points) > 3**count):  # a full grid needs no true peak
        raise DataError(
            "The search for the most probable sds failed, so INLA cannot average over them. Use "
            'engine="pymc", or a model with fewer effects.'
        )
    logs = np.array([point.log_density for point in points]) + log_volumes
    total = float(np.logaddexp.reduce(logs) + np.linalg.slogdet(axes)[1])
    points[0].finish()
    return Integration(rule, points, special.softmax(logs), total, cloud)


def _by_grid_instead(model: LatentModel, asked: str, workers: int) -> Integration:
    """A composite design stands for one clear peak. A grid covers a posterior of any shape."""
    problem = (
        "The posterior of the sds has two peaks, as a gamma prior can make, or none that is clear. "
        "A central composite design cannot average over it. "
    )
    if len(model.hyperparameters) > _RESCUE_UP_TO:
        raise DataError(problem + 'Use engine="pymc", rs.priors.pc, or a model with fewer effects.')
    if asked == "ccd":
        raise DataError(problem + 'Use integration="grid", or rs.priors.pc.')
    check_size(len(model.cases), model.width, numbers_kept("grid", model), ' Or use engine="pymc".')
    return integrate(model, "grid", workers)


def _sharing(model: LatentModel, workers: int) -> _Map:
    """A ``map`` for points that do not depend on each other."""
    threads = 1 if len(model.cases) + model.width**2 < _WORTH_THREADS else workers
    return lambda job, thetas: in_threads([partial(job, theta) for theta in thetas], threads)


def numbers_kept(rule: str, model: LatentModel) -> float:
    """Each point keeps two matrices, and four numbers for each cell's overdispersion."""
    noisy_cells = 0 if model.noise is None else len(model.cases)
    return float(_most_points(rule, model) * (2 * model.width**2 + 4 * noisy_cells))


def _most_points(rule: str, model: LatentModel) -> float:
    """About how many points a rule can keep."""
    count = len(model.hyperparameters)
    if count == 0:
        return 1
    if _settled(rule, model) == "ccd":
        return 1 + len(composite_design(count))
    step, drop = _lattice(count)
    radius = np.sqrt(2 * drop) / step  # of a normal posterior's ball, in steps
    if_normal = radius**count * np.pi ** (count / 2) / special.gamma(count / 2 + 1)
    return float(3 * if_normal)  # a skewed posterior reaches further


def _settled(rule: str, model: LatentModel) -> str:
    if rule != "auto":
        return rule
    most = 1 if model.width > _WIDE else _GRID_UP_TO
    return "grid" if len(model.hyperparameters) <= most else "ccd"


def _lattice(count: int) -> tuple[float, float]:
    """The grid's step, and the fall in log density at which it ends."""
    step = 0.75 if count <= _GRID_UP_TO else 1.25
    return step, special.chdtri(count, _LEFT_OUT) / 2


def find_mode(start: LaplaceApproximation) -> LaplaceApproximation:
    """Maximise the Laplace approximation over θ, by a quasi-Newton search."""
    from scipy import optimize

    best = start
    if not len(start.theta):
        return best

    def objective(theta: Floats) -> tuple[float, Floats]:
        nonlocal best
        try:
            point = best if np.array_equal(theta, best.theta) else _near(best, theta.copy())
        except DataError:  # a trial far too bold, from which the search will retreat
            return 1e3 - best.log_density, theta - best.theta
        best = max(best, point, key=lambda p: p.log_density)
        return -point.log_density, -point.gradient()

    options = {"gtol": 1e-3, "ftol": 1e-14, "maxcor": 30}
    optimize.minimize(objective, start.theta, jac=True, method="L-BFGS-B", options=options)
    return best


def _peaks(top: LaplaceApproximation) -> list[LaplaceApproximation]:
    """The peak that was found and any that the gamma priors make, the highest first.

    Such a prior piles up at θ = 0. That can be a peak of the posterior, however far from it the
    data would put the sd. So each of those sds is also sought from its other end.
    """
    peaks, larger = [top], top.model.start(_LARGE_SD)
    for j, hyperparameter in enumerate(top.model.hyperparameters):
        if isinstance(hyperparameter.prior, GammaPrecision) and larger[j] > _APART:
            theta = top.theta.copy()
            theta[j] = 0 if theta[j] > _APART else larger[j]
            trial = _near(top, theta)
            if theta[j] or trial.log_density > top.log_density - _HOPELESS:
                found = find_mode(trial)
                if all(np.abs(found.theta - peak.theta).max() > _APART / 2 for peak in peaks):
                    peaks.append(found)
    return sorted(peaks, key=lambda peak: -peak.log_density)


@cache
def composite_design(count: int) -> Floats:
    """Points at distance √d: two on each axis, and the corners of a fractional factorial.

    A corner's signs are columns of a Hadamard matrix, chosen so that no four or fewer multiply to
    a constant. The design then has a normal distribution's mixed moments up to the third.
    """
    axial = np.sqrt(count) * np.vstack([np.eye(count), -np.eye(count)])
    if count == 1:
        return np.asarray(axial)
    columns: list[int] = []
    while len(columns) < count:
        sets = (c for size in (1, 2, 3) for c in combinations(columns, size))
        taken = {int(np.bitwise_xor.reduce(c)) for c in sets}
        columns.append(next(c for c in range(1, 2**count + 1) if c not in taken))
    runs = np.arange(2 ** max(columns).bit_length())
    return np.vstack([axial, (-1.0) ** np.bitwise_count(runs[:, None] & np.array(columns))])


def _lone_point() -> tuple[Floats, Floats]:
    return np.zeros((1, 0)), np.ones(1)


def _near(point: LaplaceApproximation, theta: Floats) -> LaplaceApproximation:
    return LaplaceApproximation(point.model, np.clip(theta, *_BOUNDS), point)


def _finished_near(point: LaplaceApproximation, theta: Floats) -> LaplaceApproximation:
    found = _near(point, theta)
    found.finish()
    return found


def _axes(top: LaplaceApproximation, each: _Map) -> tuple[Floats, bool]:
    """The matrix that turns z into θ − mode, and whether the mode is a true peak."""
    step, slope = 0.01, top.gradient()
    beside = top.theta + step * np.eye(len(slope))
    falls = slope - np.array(each(lambda theta: _near(top, theta).gradient(), beside))
    curvature, vectors = np.linalg.eigh((falls + falls.T) / (2 * step))
    vectors *= np.sign(vectors[np.abs(vectors).argmax(axis=0), range(len(slope))])
    axes = vectors / np.sqrt(np.maximum(curvature, 0.25))  # the prior alone has curvature 1
    return axes, bool(curvature[0] > 0 and np.abs(slope @ axes).max() < 0.1)


def _grid(
    top: LaplaceApproximation, axes: Floats, rivals: list[LaplaceApproximation]
) -> tuple[list[LaplaceApproximation], Floats, _Cloud]:
    """Spread from each peak over a lattice, as far as the density is not negligible."""
    count = len(axes)
    step, drop = _lattice(count)
    kept = {(0,) * count: top}
    for rival in rivals:
        nearest = np.round(np.linalg.solve(axes * step, rival.theta - top.theta)).astype(int)
        if rival.log_density > top.log_density - drop and nearest.any():
            kept[tuple(nearest.tolist())] = _near(rival, top.theta + axes @ nearest * step)
    waiting, seen = list(kept), set(kept)
    for node in waiting:
        for axis, side in product(range(count), (-1, 1)):
            new = tuple(n + side * (j == axis) for j, n in enumerate(node))
            theta = top.theta + axes @ new * step
            if new not in seen and (theta > _BOUNDS[0]).all() and (theta < _BOUNDS[1]).all():
                seen.add(new)
                point = _near(kept[node], theta)
                if point.log_density > top.log_density - drop:
                    kept[new] = point
                    waiting.append(new)
        kept[node].finish()
    points = list(kept.values())
    cloud = partial(_grid_cloud, points, np.array(list(kept)), axes, step)
    return points, np.full(len(points), count * np.log(step)), cloud


def _grid_cloud(
    points: list[LaplaceApproximation], nodes: Floats, axes: Floats, step: float
) -> tuple[Floats, Floats]:
    """In each cell of the lattice, the density follows its slope and the curvature at the mode."""
    in_a_cell = max(16, 2 ** int(np.log2(_CLOUD / len(points))))
    offsets = step * (_evenly_spread(len(axes), in_a_cell) - 0.5)
    logs = [p.log_density + offsets @ (p.gradient() @ axes) for p in points]
    weights = special.softmax(np.array(logs) - (offsets**2).sum(axis=1) / 2).ravel()
    z = (step * nodes[:, None] + offsets).reshape(-1, len(axes))
    return points[0].theta + z @ axes.T, weights


def _ccd(
    top: LaplaceApproximation, axes: Floats, each: _Map
) -> tuple[list[LaplaceApproximation], Floats, _Cloud]:
    """A central composite design, stretched to fit each side of each axis.

    The weights integrate 1 and |z|² exactly under a standard normal.
    """
    count = len(axes)
    probes = top.theta + np.sqrt(2) * np.vstack([-axes.T, axes.T])
    heights = np.array(each(lambda theta: _near(top, theta).log_density, probes))
    left, right = 1 / np.sqrt(np.maximum(top.log_density - heights.reshape(2, count), 0.2))
    z = np.vstack([np.zeros(count), _RADIUS * composite_design(count)])
    stretch = np.select([z < 0, z > 0], [left, right], (left + right) / 2)
    thetas = top.theta + (z * stretch) @ axes.T
    points = [top, *each(partial(_finished_near, top), thetas[1:])]
    outer, outer_share = len(z) - 1, _RADIUS**-2
    share = np.append(1 - outer_share, np.full(outer, outer_share / outer))
    log_normal = -((z**2).sum(axis=1) + count * np.log(2 * np.pi)) / 2
    log_volumes = np.log(share) - log_normal + np.log(stretch).sum(axis=1)
    return points, log_volumes, partial(_ccd_cloud, top.theta, axes, left, right)


def _ccd_cloud(mode: Floats, axes: Floats, left: Floats, right: Floats) -> tuple[Floats, Floats]:
    """A normal distribution, with each half of each axis stretched."""
    z = special.ndtri(_evenly_spread(len(axes), _CLOUD))
    stretch = np.where(z < 0, left, right)
    volumes = stretch.prod(axis=1)
    return mode + (z * stretch) @ axes.T, volumes / volumes.sum()


def _evenly_spread(dimensions: int, count: int) -> Floats:
    """Sobol's points in the unit cube, moved off its faces."""
    from scipy.stats import qmc

    return np.asarray(qmc.Sobol(dimensions, scramble=False).random(count) + 0.5 / count)
