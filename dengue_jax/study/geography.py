"""From a study's `[network]` to a model on patches."""

import difflib
from contextlib import AbstractContextManager
from typing import Any

import numpy as np

from dengue_jax.compose.coupling import on_network
from dengue_jax.compose.forcing import RainForced, TemperatureForced
from dengue_jax.compose.interventions import ImportedCases, Sprayed, may_import
from dengue_jax.compose.mobility import Travel, gravity, random_travel, with_returns
from dengue_jax.compose.network import Network
from dengue_jax.compose.prices import Priced
from dengue_jax.compose.wrapper import Wrapper
from dengue_jax.core.axis import shape_of
from dengue_jax.core.parameter import Parameter, Parameters
from dengue_jax.core.system import System
from dengue_jax.errors import InputError, located, suggest, warn
from dengue_jax.study.files import in_keys, read_table
from dengue_jax.study.schema import NamedFile, NetworkTable, TravelFile
from dengue_jax.study.source import Study
from dengue_jax.tables import headings
from dengue_jax.tables.columns import TOTAL, Columns
from dengue_jax.tables.edges import edges_of, patch_names
from dengue_jax.tables.words import has, is_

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

    def __init__(self, study: Study, model: System) -> None:
        assert study.keys.network is not None
        self.study, self.keys, self.model = study, study.keys.network, model
        self.names: tuple[str, ...] = ()
        self.places: dict[str, np.ndarray] = {}
        self.values: dict[str, np.ndarray] = {}
        self.outlines: dict[str, Any] = {}
        if isinstance(patches := self.keys.patches, int):
            self.names = tuple(str(number + 1) for number in range(patches))
        elif patches is not None:
            with _in_keys("patches", patches):
                self._read_patches(NamedFile(file=patches) if isinstance(patches, str) else patches)

    def _read_patches(self, keys: NamedFile) -> None:
        wrappers: list[type[Wrapper]] = [
            Network,
            *[Sprayed] * bool(self.model.mosquitoes),
            TemperatureForced,
            RainForced,
        ]
        wrappers += [ImportedCases] * may_import(self.model)
        known = Parameters(self.model.inputs() | {n: x for kind in wrappers for n, x in kind.own_parameters().items()})
        named = ({"patch": self.keys.name} if self.keys.name else {}) | keys.columns
        for name in (name for name in named if name not in known and name not in ("patch", *PLACE)):
            raise InputError(f'[network] patches.columns has "{name}". {suggest(name, ["patch", *PLACE, *known])}')
        words = {"patch", *known, *named.values()}
        table = read_table(self.study, keys, lambda cell: cell in words or headings.is_heading(cell))
        with located(f"{keys.file}:"):
            wanted = str(named.get("patch", "patch"))
            if (label := table.find(wanted)) is None:
                raise InputError(
                    f'it has no column "{wanted}" of patch names. Say which it is with '
                    f'name = "..." in [network]. {suggest(wanted, table.cells)}'
                )
            self.names = patch_names(table, label)
            by_row = dict(zip(table.rows, self.names, strict=True))
            self.outlines = {name: table.outlines[row] for row, name in by_row.items() if row in table.outlines}
            used = {label, *self._read_places(table, named, keys.scale)}
            unused = self._read_values(table, named, known, [x for x in table.cells if x not in used])
            if "population" in self.places:
                self._check_people(table, keys)
            elif "population" not in named:
                self._ask_for_people(table, unused)
        if unused:
            verbs = ("column", "names", "is") if len(unused) == 1 else ("columns", "name", "are")
            warn(
                f"{keys.file}: the {verbs[0]} {headings.listed(unused, 'and')} {verbs[1]} no parameter or state, "
                f"and {verbs[2]} not used."
            )

    def _read_places(self, table: Columns, named: headings.Named, scale: float | None) -> list[str]:
        """Fill `places`, and return the headings that were used."""
        found = {place: x for place in PLACE if (x := headings.find_column(table, place, named)) is not None}
        for place, column in found.items():
            self.places[place] = table.numbers(column, whole=place == "population" and not scale)
            PLACE[place].check(column, self.places[place], table.rows)
        for bad in np.flatnonzero(np.abs(self.places.get("latitude", 0)) > 90)[:1]:
            raise InputError(f"row {table.rows[bad]}: latitude must be in degrees, from -90 to 90.")
        if "population" in found:
            if scale is None and has(headings.MULTIPLE, found["population"]):
                raise InputError(
                    f'"{found["population"]}" may not count single people. Give --scale, as in scale = 1000.'
                )
            self.places["population"] *= scale or 1
        elif scale:
            raise InputError('--scale multiplies the population. Name it, as in columns = { population = "..." }.')
        return list(found.values())

    def _read_values(self, table: Columns, named: headings.Named, known: Parameters, left: list[str]) -> list[str]:
        """Fill `values` from the columns that are `left`, and return those that name nothing."""
        weather = TemperatureForced.own_parameters() | RainForced.own_parameters()
        columns = {name: table.column(x) for name, x in named.items() if name in known and isinstance(x, str)}
        unused = []
        for column in (column for column in left if column not in columns.values()):
            if (name := headings.spelt(column, known)) and named.get(name, True) is True:
                if columns.setdefault(name, column) != column:
                    raise InputError(f'"{columns[name]}" and "{column}" are both {name}. List one in --ignore.')
                continue
            open_names = [x for x in (*known, *PLACE) if x not in named and x not in self.places]
            near = difflib.get_close_matches(column, open_names, 1, 0.75)
            if near and not name:
                raise InputError(
                    f'unknown column "{column}". Did you mean "{near[0]}"? Then give columns = {{ {near[0]} = '
                    f'"{column}" }}. If not, list it in --ignore.'
                )
            unused.append(column)
        for name, column in columns.items():
            if not may_differ_by_patch(name, known[name]):
                raise InputError(f"all patches share one {name}. Move it to [set].")
            if name in weather and name not in self.model.inputs() and not self.study.keys.weather:
                raise InputError(
                    f'the column "{column}" acts only with a [weather] table. Add one, or list it in --ignore.'
                )
            known[name].check(name, values := table.numbers(column), table.rows)
            self.values[name] = np.multiply.outer(values, np.ones(shape_of(known[name].axes)))
        return unused

    def _check_people(self, table: Columns, keys: NamedFile) -> None:
        if (fixed := self.model.with_role("population")) in self.values:
            raise InputError(f'it has both "population" and "{fixed}". Keep one, and list the other in --ignore.')
        people = self.places["population"]
        row, name = table.rows[people.argmax()], self.names[people.argmax()]
        if len(people) > 2 and not keys.last and abs(2 * people.max() - people.sum()) < 1e-4 * people.max():
            message = f'row {row}: "{name}" has as many people as all the others, so it may be their total.'
            if is_(f"({TOTAL})( .*)?", name):
                raise InputError(f"{message} Leave it out with --skip {row}.")
            if len(people) > 4:
                warn(f"{keys.file}: {message} If so, give --skip {row}.")

    def _ask_for_people(self, table: Columns, unused: list[str]) -> None:
        """Patches have the model's own population only if no column could be theirs."""
        keys = self.study.keys
        sizes = {self.model.with_role("population") or next(iter(self.model.compartments))}
        if not sizes & {*self.values, *keys.set, *keys.initial, *keys.grid, *keys.tables} and (
            maybe := headings.may_count_people(table, unused)
        ):
            raise InputError(
                f"it has no column known as the population, but {headings.listed(maybe, 'or')} may be. Say which "
                f'with --columns, as in columns = {{ population = "{maybe[-1]}" }}, or population = false for none.'
            )

    def network(self) -> Network:
        """The model in every patch, before the patches' own `values` are set."""
        with located("[network]"):
            travel = self._travel()
            scaled = tuple(name for name, about in self.model.parameters().items() if about.scales)
            absolute = tuple(name for name in scaled if name in self.values)
            people = self.places.get("population")
            return on_network(self.model, self.names, travel, self.keys.coupling, people=people, absolute=absolute)

    def _travel(self) -> Travel:
        keys, located_all = self.keys, len(self.places) == len(PLACE)
        source = keys.travel or ("gravity" if located_all else None)
        if source is None:
            raise InputError('needs travel: a file, "random", or "gravity" with population, latitude and longitude.')
        _refuse_unused(keys, str(source))
        if source not in ("gravity", "random"):
            with _in_keys("travel", source):
                return self._travel_from(TravelFile(file=source) if isinstance(source, str) else source)
        if len(self.names) < 2:
            raise InputError(f'travel = "{source}" needs two patches or more: a file, or their number, as patches.')
        rate = _DEFAULT_RATE[keys.coupling] if keys.rate is None else keys.rate
        if keys.coupling == "commuting" and rate > 1:
            raise InputError(f"rate = {rate:g}, but a share of time cannot be above 1.")
        if source == "random":
            return random_travel(len(self.names), keys.neighbours, rate, keys.seed)
        if not located_all:
            lacking = next(place for place in PLACE if place not in self.places)
            raise InputError(
                f"a gravity model needs the columns {', '.join(PLACE)} in the patch table. Name another heading "
                f'as in patches = {{ file = "...", columns = {{ {lacking} = "..." }} }}.'
            )
        people, latitude, longitude = (self.places[place] for place in PLACE)
        travel = gravity(latitude, longitude, people, keys.neighbours, rate, keys.decay)
        return with_returns(travel, people, rate) if keys.coupling == "migration" else travel

    def _travel_from(self, keys: TravelFile) -> Travel:
        file, roles = keys.file, ("from", "to", "rate")
        for role in (role for role in keys.columns if role not in roles):
            raise InputError(f'travel.columns has "{role}". {suggest(role, roles)}')
        table = read_table(self.study, keys, lambda cell: cell in keys.columns.values() or headings.is_heading(cell))
        with located(f"{self.study.path(file)}:"):
            edges = edges_of(table, self.names or None, keys.columns, keys.repeats == "sum")
        self.names, rates = edges.names, edges.rates * (keys.scale or 1)
        if has(headings.PEOPLE, edges.heading) and rates.max() > 1 and "unit" not in self.keys.model_fields_set:
            raise InputError(f'{file}: "{edges.heading}" seems to count people. Set unit = "people", or unit = "rate".')
        if self.keys.unit == "people":
            if "population" not in self.places:
                raise InputError('unit = "people" needs the column "population" in the patch table.')
            people = self.places["population"][edges.origins]
            for bad in np.flatnonzero((people == 0) & (rates > 0))[:1]:
                raise InputError(f"{file}: row {edges.rows[bad]}: people leave a patch whose population is 0.")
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


def _in_keys(key: str, given: str | NamedFile) -> AbstractContextManager[None]:
    hint = f'Such keys go beside the file, as in {key} = {{ file = "{given}", ... }}.'
    return in_keys(hint=hint * isinstance(given, str))


def _refuse_unused(keys: NetworkTable, source: str) -> None:
    used = {"gravity": {"neighbours", "rate", "decay"}, "random": {"neighbours", "rate", "seed"}}.get(source, {"unit"})
    for key in sorted(keys.model_fields_set - used - {"patches", "name", "travel", "coupling"}):
        raise InputError(f'{key} has no effect with travel = "{source}". Remove it.')
