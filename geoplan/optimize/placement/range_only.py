"""Turn a pattern of centers into a layout by range alone, blind to buildings."""

from collections.abc import Callable, Iterable, Iterator

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.spatial import KDTree

from geoplan._arrays import Floats, Ints
from geoplan._runtime.feedback import Warnings, counted
from geoplan._runtime.threads import slices
from geoplan.optimize.placement.placer import Placer
from geoplan.optimize.placement.task import Layout, PlacementResult

Pattern = Callable[[Floats, Floats, int], Iterable[Floats]]

STARTS = 10
_FLEET_SIZES = 10
_PATTERN_POINTS, _POINTS_PER_CENTER = 8000, 100
# Range alone would put every UAV on the floor, where it sees least. It climbs instead for as
# long as it keeps this much of the demand that it could have in range.
_KEPT_IN_RANGE = 0.75
_GOLDEN_ANGLE = 2.399963229728653


class RangeOnlyPlacer:
    """Turns a pattern of centers into a legal layout, knowing the demand but not what hides it."""

    def __init__(self, placer: Placer, warnings: Warnings) -> None:
        self.placer, self.task, self.warnings = placer, placer.task, warnings
        self.xyz = placer.points.sample.xyz
        self.weight = placer.points.sample.weight / placer.total_weight
        self.price = np.array([kind.price for kind in self.task.kinds])

    def place(self, pattern: Pattern, uavs: int) -> PlacementResult:
        """Return the best layout: of exactly `uavs`, or of any size up to it from a mixed fleet."""
        if not self.weight.any():  # Fixed sites leave nothing to cluster.
            return self.placer.placed(self.placer.greedy(uavs))
        sizes = [uavs]
        if not self.task.all_fly:
            sizes = np.unique(np.ceil(np.linspace(0, uavs, _FLEET_SIZES + 1)[1:])).tolist()
        results = [self._best_of(self._centers(pattern, int(size))) for size in sizes]
        values = [each.claimed_share - self.price[each.layout.kind].sum() for each in results]
        best = results[np.argmax(values)]
        if self.task.all_fly and len(best.layout.xyz) < uavs:
            best = self._claim(self.placer.layout(self.placer.greedy(uavs).chosen))
            self.warnings.add(
                f"The method's pattern for {counted(uavs, 'UAV')} does not fit in the legal "
                "airspace, so they were placed greedily. Widen --flight-area."
            )
        return best

    def _best_of(self, shortlist: list[Floats]) -> PlacementResult:
        """Keep the pattern that really covers most, as a planner who tried each one would."""

        def value(placed: PlacementResult) -> tuple[int, float]:
            real = self.placer.refiner(placed.layout, dense=False).share
            flown = len(placed.layout.kind) if self.task.all_fly else 0
            return flown, real - self.price[placed.layout.kind].sum()

        return max((self._claim(self._fly(centers)) for centers in shortlist), key=value)

    def _centers(self, pattern: Pattern, count: int) -> list[Floats]:
        """Return the centers with most demand in range first; of equals, those nearest to it."""
        xy, weight = self.xyz[self.weight > 0, :2], self.weight[self.weight > 0]
        most = max(_PATTERN_POINTS, _POINTS_PER_CENTER * count)
        if len(xy) > most:
            marks = (np.arange(most) + 0.5) / most * weight.sum()
            xy, weight = xy[np.searchsorted(np.cumsum(weight), marks)], np.ones(most)
        fleet_m = [kind.reach.los_m for kind in self.task.kinds for _ in range(kind.count)]
        reach_m = np.mean(sorted(fleet_m)[-count:])
        radius_m = np.sqrt(_KEPT_IN_RANGE) * reach_m

        def merit(centers: Floats) -> tuple[float, float]:
            distance_m = KDTree(centers).query(xy)[0]
            return weight[distance_m <= radius_m].sum(), -(weight * distance_m**2).sum()

        return sorted(pattern(xy, weight, count), key=merit, reverse=True)[:STARTS]

    def _fly(self, centers: Floats) -> Layout:
        """Give each center a kind of UAV, the nearest legal spot and a height."""
        aside_m, cluster = KDTree(centers).query(self.xyz[:, :2])
        xyz, kinds = np.empty((0, 3)), []
        for center, kind in self._assign(len(centers), cluster, aside_m):
            position = self._snap(centers[center], kind, xyz, np.flatnonzero(cluster == center))
            if position is not None:
                xyz = np.vstack([xyz, position])
                kinds.append(kind)
        return Layout(xyz, np.array(kinds, np.int64))

    def _assign(self, count: int, cluster: Ints, aside_m: Floats) -> list[tuple[int, int]]:
        """Match clusters with UAVs for the most demand in range less price, busiest first."""
        kinds, levels_m = self.task.kinds, self.task.airspace.levels_m
        value = np.empty((count, len(kinds)))
        for k, kind in enumerate(kinds):
            lowest_m = levels_m[self.task.allowed_levels(k)].min(initial=np.inf)
            in_range = np.hypot(aside_m, lowest_m) <= kind.reach.los_m
            value[:, k] = np.bincount(cluster, self.weight * in_range, count) - kind.price
        on_hand = np.repeat(np.arange(len(kinds)), [min(kind.count, count) for kind in kinds])
        centers, picks = linear_sum_assignment(np.maximum(value[:, on_hand], 0), maximize=True)
        pairs = zip(centers.tolist(), on_hand[picks].tolist(), strict=True)
        return sorted(pairs, key=lambda pair: -value[pair])

    def _snap(self, center: Floats, kind: int, others: Floats, own: Ints) -> Floats | None:
        for xy in self._spots_around(center):
            ground_m, legal = self.task.legal_levels(xy, others)
            legal &= self.task.allowed_levels(kind)
            if legal.any():
                spot = legal.any(axis=1).argmax()
                altitudes_m = ground_m[spot] + self.task.airspace.levels_m[legal[spot]]
                return np.append(xy[spot], self._altitude(xy[spot], altitudes_m, kind, own))
        return None

    def _spots_around(self, center: Floats) -> Iterator[Floats]:
        """Yield batches of spots, nearest first: the center, a fine spiral, then all the rest."""
        yield center[None]
        turn = np.arange(1, 400)
        spiral = 2 * np.sqrt(turn) * np.exp(1j * _GOLDEN_ANGLE * turn)
        xy = np.vstack([center + np.column_stack([spiral.real, spiral.imag]), self.placer.spots])
        xy = xy[np.argsort(np.hypot(*(xy - center).T), kind="stable")]
        yield from (xy[part] for part in slices(len(xy), 500))

    def _altitude(self, xy: Floats, altitudes_m: Floats, kind: int, own: Ints) -> float:
        xyz, weight = self.xyz[own], self.weight[own]
        room = self.task.kinds[kind].reach.los_m ** 2 - ((xyz[:, :2] - xy) ** 2).sum(axis=1)
        in_range = np.array([weight[(z - xyz[:, 2]) ** 2 <= room].sum() for z in altitudes_m])
        # A UAV that has a price must not climb until it is no longer worth flying.
        least = max(_KEPT_IN_RANGE * in_range.max(), min(1.05 * self.price[kind], in_range.max()))
        return float(altitudes_m[in_range >= least][-1])

    def _claim(self, layout: Layout) -> PlacementResult:
        """Count the demand in range, grounding those of a mixed fleet that are not worth flying."""
        count, covered = np.zeros(len(self.weight), np.int64), []
        for xyz, kind in zip(*layout, strict=True):
            reach_m = self.task.kinds[kind].reach.los_m
            near = self.placer.points.near(xyz, reach_m)
            covered.append(near[np.linalg.norm(self.xyz[near] - xyz, axis=1) <= reach_m])
            count[covered[-1]] += 1
        flies = np.ones(len(covered), bool)
        for uav, own in reversed(list(enumerate(covered))):
            alone = self.weight[own[count[own] == 1]].sum()
            if not self.task.all_fly and alone <= self.price[layout.kind[uav]]:
                flies[uav] = False
                count[own] -= 1
        share = min(self.placer.fixed_share + float(self.weight[count > 0].sum()), 1.0)
        return PlacementResult(Layout(layout.xyz[flies], layout.kind[flies]), share)
