"""Travel between patches, and two ways to make it up for networks that have no travel data."""

import dataclasses

import numpy as np
from numpy.typing import ArrayLike

from dengue_jax.lazy import scipy

_EARTH_RADIUS_KM = 6371.0
_NEAREST_KM = 1.0  # patches at one spot would otherwise attract without bound


@dataclasses.dataclass(frozen=True)
class Travel:
    """Edges between numbered patches, each with a rate per person and day, or a share of time. All are (edges,)."""

    origins: np.ndarray
    destinations: np.ndarray
    rates: np.ndarray

    @staticmethod
    def from_matrix(matrix: ArrayLike) -> "Travel":
        """Return the edges of a square matrix with a row for each origin."""
        rates = np.asarray(matrix, float)
        origins, destinations = np.nonzero(rates)
        return Travel(origins, destinations, rates[origins, destinations])

    def between_patches(self) -> "Travel":
        """Return the edges on which somebody leaves their own patch."""
        kept = (self.origins != self.destinations) & (self.rates != 0)
        return Travel(self.origins[kept], self.destinations[kept], self.rates[kept])


def gravity(
    latitude: np.ndarray, longitude: np.ndarray, people: np.ndarray, neighbours: int, rate: float, decay: float
) -> Travel:
    """A gravity model: each patch sends `rate` to its nearest `neighbours`, shared as population / distance**decay."""
    north = np.radians(latitude)
    east = np.radians(longitude)
    points = np.column_stack([np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)])
    count = min(neighbours, len(points) - 1)
    chords, nearest = scipy.spatial.KDTree(points).query(points, list(range(1, count + 2)))
    # A patch is among its own nearest, though not always first where several lie at one spot.
    is_itself = nearest == np.arange(len(points))[:, None]
    others = np.argsort(is_itself, axis=1, kind="stable")[:, :count]
    chords = np.take_along_axis(chords, others, 1)
    nearest = np.take_along_axis(nearest, others, 1)
    distance = np.maximum(2 * _EARTH_RADIUS_KM * np.arcsin(np.minimum(chords / 2, 1)), _NEAREST_KM)
    return _share_out(nearest, people[nearest] / distance**decay, rate)


def with_returns(travel: Travel, people: np.ndarray, most: float) -> Travel:
    """Average each flow of people with its opposite, so that migration changes no patch's population.

    Flows are cut, both ways alike, until no patch's rates add up to more than `most`. A village beside a city would
    otherwise swap its whole population several times a day.
    """
    size = len(people)
    half_flows = travel.rates * people[travel.origins] / 2
    forward = travel.origins * size + travel.destinations
    backward = travel.destinations * size + travel.origins
    pairs, pair_of_edge = np.unique(np.concatenate([forward, backward]), return_inverse=True)
    origins, destinations = np.divmod(pairs, size)
    flows = np.bincount(pair_of_edge, np.tile(half_flows, 2))
    outflow = np.bincount(origins, flows, size)
    allowed_share = np.minimum(1, most * people / np.where(outflow > 0, outflow, 1))
    flows = flows * np.minimum(allowed_share[origins], allowed_share[destinations])
    return Travel(origins, destinations, flows / np.where(flows > 0, people[origins], 1))


def random_travel(size: int, neighbours: int, rate: float, seed: int) -> Travel:
    """Each patch sends `rate` to `neighbours` others, both they and their shares drawn at random."""
    generator = np.random.default_rng(seed)
    count = min(neighbours, size - 1)
    offsets = np.array([generator.choice(size - 1, count, replace=False) for _ in range(size)])
    return _share_out((np.arange(size)[:, None] + 1 + offsets) % size, generator.random((size, count)), rate)


def _share_out(destinations: np.ndarray, attraction: np.ndarray, rate: float) -> Travel:
    """Share each patch's `rate` among its `destinations` by their `attraction`. Both are (patches, neighbours)."""
    total = attraction.sum(1, keepdims=True)
    origins = np.repeat(np.arange(len(attraction)), attraction.shape[1])
    return Travel(origins, destinations.ravel(), (rate * attraction / np.where(total > 0, total, 1)).ravel())
