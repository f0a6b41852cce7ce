"""Travel for networks that have no travel data."""

import numpy as np

from dengue_jax.compose.coupling import Travel
from dengue_jax.lazy import scipy

_EARTH_KM = 6371.0
_NEAREST_KM = 1.0  # patches at one spot would otherwise attract without bound


def gravity(
    latitude: np.ndarray, longitude: np.ndarray, people: np.ndarray, neighbours: int, rate: float, decay: float
) -> Travel:
    """Each patch sends `rate` to its nearest `neighbours`, shared as population / distance**decay."""
    north, east = np.radians(latitude), np.radians(longitude)
    points = np.column_stack([np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)])
    count = min(neighbours, len(points) - 1)
    chords, nearest = scipy.spatial.KDTree(points).query(points, list(range(1, count + 2)))
    others = np.argsort(nearest == np.arange(len(points))[:, None], axis=1, kind="stable")[:, :count]
    chords, nearest = np.take_along_axis(chords, others, 1), np.take_along_axis(nearest, others, 1)
    distance = np.maximum(2 * _EARTH_KM * np.arcsin(np.minimum(chords / 2, 1)), _NEAREST_KM)
    return _shared(nearest, people[nearest] / distance**decay, rate)


def with_returns(travel: Travel, people: np.ndarray, most: float) -> Travel:
    """The mean of each flow of people and its opposite, so that migration changes no patch's population.

    Flows are cut, both ways alike, until no patch's rates add up to more than `most`. A village beside a
    city would otherwise swap its whole population several times a day.
    """
    size, flows = len(people), travel.rates * people[travel.origins] / 2
    pairs = np.concatenate([travel.origins * size + travel.destinations, travel.destinations * size + travel.origins])
    pairs, which = np.unique(pairs, return_inverse=True)
    origins, flows = pairs // size, np.bincount(which, np.tile(flows, 2))
    destinations, total = pairs % size, np.bincount(origins, flows, size)
    room = np.minimum(1, most * people / np.where(total > 0, total, 1))
    flows = flows * np.minimum(room[origins], room[destinations])
    return Travel(origins, destinations, flows / np.where(flows > 0, people[origins], 1))


def random_travel(size: int, neighbours: int, rate: float, seed: int) -> Travel:
    """Each patch sends `rate` to `neighbours` others, both they and their shares drawn at random."""
    generator, count = np.random.default_rng(seed), min(neighbours, size - 1)
    offsets = np.array([generator.choice(size - 1, count, replace=False) for _ in range(size)])
    return _shared((np.arange(size)[:, None] + 1 + offsets) % size, generator.random((size, count)), rate)


def _shared(destinations: np.ndarray, pull: np.ndarray, rate: float) -> Travel:
    total = pull.sum(1, keepdims=True)
    origins = np.repeat(np.arange(len(pull)), pull.shape[1])
    return Travel(origins, destinations.ravel(), (rate * pull / np.where(total > 0, total, 1)).ravel())
