"""From a study's `[network]` to a model on patches."""

import difflib

import numpy as np

from dengue_jax.compose.coupling import Travel, on_network
from dengue_jax.compose.imports import Imported, may_import
from dengue_jax.compose.mobility import gravity, random_travel, with_returns
from dengue_jax.compose.network import Network
from dengue_jax.compose.prices import Priced
from dengue_jax.compose.spraying import Sprayed
from dengue_jax.compose.weather import Warmed, Watered
from dengue_jax.errors import InputError, located, suggest, warn
from dengue_jax.models.axis import shape_of
from dengue_jax.models.base import Model
from dengue_jax.models.parameter import Named, Parameter
from dengue_jax.study.schema import NetworkTable
from dengue_jax.study.source import Study
from dengue_jax.tables.columns import read_columns
from dengue_jax.tables.edges import find_column, patch_names, read_travel

PLACE = {
    "population": Parameter("people", "initial population"),
    "latitude": Parameter("degrees_north", "latitude", "real"),
    "longitude": Parameter("degrees_east", "longitude", "real"),
}
_DEFAULT_RATE = {"migration": 0.01, "commuting": 0.1}


def may_differ_by_patch(name: str, about: Parameter) -> bool:
    return about.role != "delay" and name not in Network.own_parameters() | Priced.own_parameters()


class Geography:
    """The patches of a study: their `names`, their `places`, and the `values` that each sets for itself."""

    def __init__(self, study: Study, model: Model) -> None:
        assert study.keys.network is not None
        self.study, self.keys, self.model = study, study.keys.network, model
        self.names: tuple[str, ...] = ()
        self.places: dict[str, np.ndarray] = {}
        self.values: dict[str, np.ndarray] = {}
        if isinstance(self.keys.patches, int):
            self.names = tuple(str(number + 1) for number in range(self.keys.patches))
        elif self.keys.patches is not None:
            self._read_patches(self.keys.patches)

    def _read_patches(self, file: str) -> None:
        table = read_columns(self.study.path(file))
        weather = Warmed.own_parameters() | Watered.own_parameters()
        wrappers: list[type[Model]] = [Network, *[Sprayed] * bool(self.model.mosquitoes), Warmed, Watered]
        wrappers += [Imported] * may_import(self.model)
        known = Named(
            self.model.inputs() | {n: x for kind in wrappers for n, x in kind.own_parameters().items()}
        )
        with located(f"{file}:"):
            if (label := find_column(table, self.keys.name or "patch")) is None:
                raise InputError(
                    f'it has no column "{self.keys.name or "patch"}" of patch names. Say which it is with '
                    f'name = "..." in [network]. {suggest(self.keys.name or "patch", table.cells)}'
                )
            self.names, used = patch_names(table, label), {label}
            for place, about in PLACE.items():
                if column := find_column(table, place):
                    self.places[place] = table.numbers(column)
                    about.check(column, self.places[place], table.rows)
                    used.add(column)
            for bad in np.flatnonzero(np.abs(self.places.get("latitude", 0)) > 90)[:1]:
                raise InputError(f"row {table.rows[bad]}: latitude must be in degrees, from -90 to 90.")
            for column in (column for column in table.cells if column not in used):
                name = _spelt(column, known)
                if name is None:
                    if near := difflib.get_close_matches(column, [*known, *PLACE], 1, 0.75):
                        raise InputError(
                            f'unknown column "{column}". Did you mean "{near[0]}"? If not, rename it.'
                        )
                    warn(f'{file}: the column "{column}" names no parameter or state, and is not used.')
                    continue
                if not may_differ_by_patch(name, known[name]):
                    raise InputError(f"all patches share one {name}. Move it to [set].")
                if name in weather and name not in self.model.inputs() and not self.study.keys.weather:
                    raise InputError(
                        f'the column "{column}" acts only with a [weather] table. Add one, or rename it.'
                    )
                known[name].check(name, values := table.numbers(column), table.rows)
                self.values[name] = np.multiply.outer(values, np.ones(shape_of(known[name].axes)))
            if "population" in self.places and (fixed := self.model.with_role("population")) in self.values:
                raise InputError(f'it has both "population" and "{fixed}". Keep one.')

    def network(self) -> Network:
        """The model in every patch, before the patches' own `values` are set."""
        with located("[network]"):
            travel = self._travel()
            scaled = tuple(name for name, about in self.model.parameters().items() if about.scales)
            absolute = tuple(name for name in scaled if name in self.values)
            people = self.places.get("population")
            return on_network(
                self.model, self.names, travel, self.keys.coupling, people=people, absolute=absolute
            )

    def _travel(self) -> Travel:
        keys, located_all = self.keys, len(self.places) == len(PLACE)
        source = keys.travel or ("gravity" if located_all else None)
        if source is None:
            raise InputError(
                'needs travel: a file, "random", or "gravity" with population, latitude and longitude.'
            )
        _refuse_unused(keys, source)
        if source not in ("gravity", "random"):
            return self._travel_from(source)
        if len(self.names) < 2:
            raise InputError(
                f'travel = "{source}" needs two patches or more: a file, or their number, as patches.'
            )
        rate = _DEFAULT_RATE[keys.coupling] if keys.rate is None else keys.rate
        if keys.coupling == "commuting" and rate > 1:
            raise InputError(f"rate = {rate:g}, but a share of time cannot be above 1.")
        if source == "random":
            return random_travel(len(self.names), keys.neighbours, rate, keys.seed)
        if not located_all:
            raise InputError(f"a gravity model needs the columns {', '.join(PLACE)} in the patch table.")
        people, latitude, longitude = (self.places[place] for place in PLACE)
        travel = gravity(latitude, longitude, people, keys.neighbours, rate, keys.decay)
        return with_returns(travel, people, rate) if keys.coupling == "migration" else travel

    def _travel_from(self, file: str) -> Travel:
        edges = read_travel(self.study.path(file), self.names or None)
        self.names, rates = edges.names, edges.rates
        if self.keys.unit == "people":
            if "population" not in self.places:
                raise InputError('unit = "people" needs the column "population" in the patch table.')
            people = self.places["population"][edges.origins]
            for bad in np.flatnonzero((people == 0) & (rates > 0))[:1]:
                raise InputError(
                    f"{file}: row {edges.rows[bad]}: people leave a patch whose population is 0."
                )
            rates = rates / np.where(people > 0, people, 1)
        away = np.bincount(edges.origins, rates * (edges.origins != edges.destinations), len(self.names))
        limit, meaning = (1, "time shares") if self.keys.coupling == "commuting" else (100, "daily rates")
        for bad in np.flatnonzero(away > limit + 1e-9)[:1]:
            raise InputError(
                f"{file}: row {edges.rows[edges.origins == bad].max()}: the {meaning} of "
                f'"{self.names[bad]}" add up to {away[bad]:g}, which is above {limit}. '
                'If they count people, set unit = "people".'
            )
        return Travel(edges.origins, edges.destinations, rates)


def _spelt(column: str, known: dict[str, Parameter]) -> str | None:
    """The name that `column` is, in any letter case if that leaves no doubt."""
    alike = [name for name in known if name.casefold() == column.casefold()]
    return column if column in known else alike[0] if len(alike) == 1 else None


def _refuse_unused(keys: NetworkTable, source: str) -> None:
    used = {"gravity": {"neighbours", "rate", "decay"}, "random": {"neighbours", "rate", "seed"}}.get(
        source, {"unit"}
    )
    for key in sorted(keys.model_fields_set - used - {"patches", "name", "travel", "coupling"}):
        raise InputError(f'{key} has no effect with travel = "{source}". Remove it.')
