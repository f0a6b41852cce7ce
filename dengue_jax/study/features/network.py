"""`[network]`: puts the model in each of several patches, and couples them by travel."""

import difflib
from contextlib import AbstractContextManager

import numpy as np

from dengue_jax.compose.coupling import Commuting, on_network
from dengue_jax.compose.forcing import RainForced, TemperatureForced
from dengue_jax.compose.interventions import ImportedCases, Sprayed, may_import
from dengue_jax.compose.mobility import Travel, gravity, random_travel, with_returns
from dengue_jax.compose.network import Network
from dengue_jax.compose.wrapper import wrappers_of
from dengue_jax.core.axis import shape_of
from dengue_jax.core.parameter import Parameter, Parameters
from dengue_jax.core.system import System
from dengue_jax.errors import InputError, located, suggest, warn
from dengue_jax.spelling import option
from dengue_jax.study.files import Files, reading
from dengue_jax.study.schema import FileKeys, NetworkKeys, TravelKeys
from dengue_jax.study.setting import Feature, Setting, may_differ_by_patch
from dengue_jax.tables import headings
from dengue_jax.tables.columns import TOTAL
from dengue_jax.tables.edges import edges_of, patch_names
from dengue_jax.tables.words import has_term, is_term

PLACE_COLUMNS = {
    "population": Parameter("people", "initial population"),
    "latitude": Parameter("degrees_north", "latitude", "real"),
    "longitude": Parameter("degrees_east", "longitude", "real"),
}
_WEATHER_PARAMETERS = TemperatureForced.own_parameters() | RainForced.own_parameters()
_DEFAULT_RATE = {"migration": 0.01, "commuting": 0.1}
_KEYS_OF_TRAVEL_MODEL = {"gravity": {"neighbours", "rate", "decay"}, "random": {"neighbours", "rate", "seed"}}
_MAX_DAILY_MIGRATION = 100  # more than this is surely a count of people
_ROUNDING = 1e-9


class NetworkFeature(Feature):
    """Reads the patches and the travel between them."""

    wrappers = (Network,)
    if_absent = "but the study has no [network]."

    def wrap(self) -> None:
        setting = self.setting
        keys = self.study.keys.network
        if keys is None:
            return
        names: tuple[str, ...] = ()
        file = ""
        if isinstance(keys.patches, int):
            names = tuple(str(number + 1) for number in range(keys.patches))
        elif keys.patches is not None:
            file_keys = FileKeys(file=keys.patches) if isinstance(keys.patches, str) else keys.patches
            file = file_keys.file
            with _reading("patches", keys.patches, self.study.files):
                names = _PatchTable(setting, file_keys, keys.name).read()
        with located("[network]"):
            names, travel = build_travel(keys, self.study.files, names, setting.places)
            scaling = [name for name, description in setting.system.parameters().items() if description.scales]
            absolute = tuple(name for name in scaling if name in setting.patch_values)
            people = setting.places.get("population")
            setting.system = on_network(setting.system, names, travel, keys.coupling, people=people, absolute=absolute)
        setting.claim(setting.patch_values, file)
        population = setting.system.with_role("population")
        if population and people is not None:  # a fit or a time table may have given the size that patches scale from
            setting.given_by[population] = f'{file} (as "population")'

    def finish(self) -> None:
        scales = [scenario.get("travel_scale", 0) for scenario in self.study.keys.scenarios.values()]
        for wrapper in wrappers_of(self.setting.system):
            if isinstance(wrapper, Commuting):
                _check_time_shares(wrapper, np.max([self.setting.highest.get("travel_scale", 1), *scales]))


def _check_time_shares(network: Commuting, scale: float) -> None:
    away = scale * network.leaving.max()
    if away > 1 + _ROUNDING:
        raise InputError(
            f'with travel_scale = {scale:g}, the time shares of "{network.names[network.leaving.argmax()]}" add '
            f"up to {away:g}, which is above 1. Keep it to {scale / away:.4g} or less."
        )


def _reading(key: str, given: str | FileKeys, files: Files) -> AbstractContextManager[None]:
    """Return the context in which to read a file. If it was `given` in the short form, messages show the long one."""
    if isinstance(given, str):
        return reading(given, hint=f'Such keys go beside the file, as in {key} = {{ file = "{given}", ... }}.')
    if given.file in files.data and given.model_fields_set == {"file"}:
        return reading(given.file, hint=f'Such keys go beside the table, as in "{key}": {{"file": table, ...}}.')
    return reading(given.file)


class _PatchTable:
    """A table with a row for each patch. `read` puts its places, outlines and values in the setting."""

    def __init__(self, setting: Setting, keys: FileKeys, name_column: str | None) -> None:
        self.setting = setting
        self.keys = keys
        self.known = _inputs_once_wrapped(setting.system)
        self.stated = ({"patch": name_column} if name_column else {}) | keys.columns  # the heading of each name
        unknown = [name for name in self.stated if name not in self.known and name not in ("patch", *PLACE_COLUMNS)]
        if unknown:
            hint = suggest(unknown[0], ["patch", *PLACE_COLUMNS, *self.known])
            raise InputError(f'[network] patches.columns has "{unknown[0]}". {hint}')
        expected = {"patch", *self.known, *self.stated.values()}
        self.table = setting.study.files.read_columns(keys, lambda cell: cell in expected or headings.is_heading(cell))

    def read(self) -> tuple[str, ...]:
        """Read every column, and return the names of the patches."""
        table = self.table
        with located(f"{self.keys.file}:"):
            name_column = self._find_name_column()
            names = patch_names(table, name_column)
            rows = zip(table.rows, names, strict=True)
            self.setting.outlines = {name: table.outlines[row] for row, name in rows if row in table.outlines}
            used = {name_column, *self._read_places()}
            columns, unused = self._match_columns([heading for heading in table.cells if heading not in used])
            self._read_values(columns)
            if "population" in self.setting.places:
                self._check_population(names)
            elif "population" not in self.stated:
                self._check_has_no_population(unused)
        if unused:
            subject = f"the columns {headings.quote_list(unused, 'and')} name no parameter or state, and are"
            if len(unused) == 1:
                subject = f'the column "{unused[0]}" names no parameter or state, and is'
            warn(f"{self.keys.file}: {subject} not used.")
        return names

    def _find_name_column(self) -> str:
        wanted = str(self.stated.get("patch", "patch"))
        column = self.table.find(wanted)
        if column is None:
            raise InputError(
                f'it has no column "{wanted}" of patch names. Say which it is with '
                f'name = "..." in [network]. {suggest(wanted, self.table.cells)}'
            )
        return column

    def _read_places(self) -> list[str]:
        """Read any population, latitude and longitude, and return their headings."""
        table = self.table
        places = self.setting.places
        scale = self.keys.scale
        candidates = {name: headings.find_column(table, name, self.stated) for name in PLACE_COLUMNS}
        columns = {name: heading for name, heading in candidates.items() if heading is not None}
        for name, heading in columns.items():
            places[name] = table.numbers(heading, whole=name == "population" and not scale)
            PLACE_COLUMNS[name].check(heading, places[name], table.rows)
        beyond_poles = np.flatnonzero(np.abs(places.get("latitude", 0)) > 90)
        if beyond_poles.size:
            raise InputError(f"row {table.rows[beyond_poles[0]]}: latitude must be in degrees, from -90 to 90.")
        if "population" in columns:
            heading = columns["population"]
            if scale is None and has_term(headings.MULTIPLE, heading):
                raise InputError(
                    f'"{heading}" may not count single people. Give {option("scale")}, as in scale = 1000.'
                )
            places["population"] *= scale or 1
        elif scale:
            raise InputError(
                f'{option("scale")} multiplies the population. Name it, as in columns = {{ population = "..." }}.'
            )
        return list(columns.values())

    def _match_columns(self, remaining: list[str]) -> tuple[dict[str, str], list[str]]:
        """Return the heading of each input that has a column, and the `remaining` headings that name none."""
        columns = {
            name: self.table.column(heading)
            for name, heading in self.stated.items()
            if name in self.known and isinstance(heading, str)
        }
        unmatched = [name for name in (*self.known, *PLACE_COLUMNS) if name not in {*self.stated, *self.setting.places}]
        unused = []
        for heading in remaining:
            if heading in columns.values():
                continue
            name = headings.match_name(heading, self.known)
            if name and self.stated.get(name, True) is True:
                if columns.setdefault(name, heading) != heading:
                    raise InputError(
                        f'"{columns[name]}" and "{heading}" are both {name}. List one in {option("ignore")}.'
                    )
                continue
            near = difflib.get_close_matches(heading, unmatched, n=1, cutoff=0.75)
            if near and not name:
                raise InputError(
                    f'unknown column "{heading}". Did you mean "{near[0]}"? Then give columns = {{ {near[0]} = '
                    f'"{heading}" }}. If not, list it in {option("ignore")}.'
                )
            unused.append(heading)
        return columns, unused

    def _read_values(self, columns: dict[str, str]) -> None:
        setting = self.setting
        for name, heading in columns.items():
            description = self.known[name]
            if not may_differ_by_patch(name, description):
                raise InputError(f"all patches share one {name}. Move it to [set].")
            if name in _WEATHER_PARAMETERS and name not in setting.inputs and not setting.study.keys.weather:
                raise InputError(
                    f'the column "{heading}" acts only with a [weather] table. '
                    f"Add one, or list it in {option('ignore')}."
                )
            values = self.table.numbers(heading)
            description.check(name, values, self.table.rows)
            setting.patch_values[name] = np.multiply.outer(values, np.ones(shape_of(description.axes)))

    def _check_population(self, names: tuple[str, ...]) -> None:
        """Refuse a second column of population, and a row that is the total of the others."""
        parameter = self.setting.system.with_role("population")
        if parameter in self.setting.patch_values:
            raise InputError(
                f'it has both "population" and "{parameter}". Keep one, and list the other in {option("ignore")}.'
            )
        people = self.setting.places["population"]
        largest = people.argmax()
        equals_the_rest = abs(2 * people[largest] - people.sum()) < 1e-4 * people[largest]
        if len(people) > 2 and equals_the_rest and not self.keys.last:
            row = self.table.rows[largest]
            message = f'row {row}: "{names[largest]}" has as many people as all the others, so it may be their total.'
            if is_term(f"({TOTAL})( .*)?", names[largest]):
                raise InputError(f"{message} Leave it out with {option('skip', row)}.")
            if len(people) > 4:  # among fewer it may well be a coincidence
                warn(f"{self.keys.file}: {message} If so, give {option('skip', row)}.")

    def _check_has_no_population(self, unused: list[str]) -> None:
        """Let the patches have the model's own population only if no `unused` column could be theirs."""
        system = self.setting.system
        keys = self.setting.study.keys
        size = system.with_role("population") or next(iter(system.compartments))
        if size in {*self.setting.patch_values, *keys.set, *keys.initial, *keys.grid, *keys.tables}:
            return
        candidates = headings.may_count_people(self.table, unused)
        if candidates:
            raise InputError(
                f"it has no column known as the population, but {headings.quote_list(candidates, 'or')} may be. "
                f'Say which with {option("columns")}, as in columns = {{ population = "{candidates[-1]}" }}, or '
                "population = false for none."
            )


def _inputs_once_wrapped(system: System) -> Parameters:
    """Describe the inputs of `system`, and those of the wrappers that the network and later features may add."""
    spraying = Sprayed.own_parameters() if system.mosquitoes else {}
    imports = ImportedCases.own_parameters() if may_import(system) else {}
    return Parameters(system.inputs() | Network.own_parameters() | spraying | _WEATHER_PARAMETERS | imports)


def build_travel(
    keys: NetworkKeys, files: Files, names: tuple[str, ...], places: dict[str, np.ndarray]
) -> tuple[tuple[str, ...], Travel]:
    """Return the names of the patches, which a file of travel gives if `names` is empty, and the travel among them."""
    source = keys.travel or ("gravity" if places.keys() == PLACE_COLUMNS.keys() else None)
    if source is None:
        raise InputError('needs travel: a file, "random", or "gravity" with population, latitude and longitude.')
    label = source if isinstance(source, str) else source.file
    effective = {"patches", "name", "travel", "coupling", *_KEYS_OF_TRAVEL_MODEL.get(label, {"unit"})}
    ineffective = sorted(keys.model_fields_set - effective)
    if ineffective:
        raise InputError(f'{ineffective[0]} has no effect with travel = "{label}". Remove it.')
    if source in ("gravity", "random"):
        return names, _model_travel(keys, label, len(names), places)
    with _reading("travel", source, files):
        file_keys = TravelKeys(file=source) if isinstance(source, str) else source
        return _read_travel(keys, file_keys, files, names, places.get("population"))


def _model_travel(keys: NetworkKeys, kind: str, count: int, places: dict[str, np.ndarray]) -> Travel:
    """Return random travel among `count` patches, or that of a gravity model."""
    if count < 2:
        raise InputError(f'travel = "{kind}" needs two patches or more: a file, or their number, as patches.')
    rate = _DEFAULT_RATE[keys.coupling] if keys.rate is None else keys.rate
    if keys.coupling == "commuting" and rate > 1:
        raise InputError(f"rate = {rate:g}, but a share of time cannot be above 1.")
    if kind == "random":
        return random_travel(count, keys.neighbours, rate, keys.seed)
    missing = [name for name in PLACE_COLUMNS if name not in places]
    if missing:
        raise InputError(
            f"a gravity model needs the columns {', '.join(PLACE_COLUMNS)} in the patch table. Name another heading "
            f'as in patches = {{ file = "...", columns = {{ {missing[0]} = "..." }} }}.'
        )
    people = places["population"]
    travel = gravity(places["latitude"], places["longitude"], people, keys.neighbours, rate, keys.decay)
    return with_returns(travel, people, rate) if keys.coupling == "migration" else travel


def _read_travel(
    network: NetworkKeys, keys: TravelKeys, files: Files, names: tuple[str, ...], people: np.ndarray | None
) -> tuple[tuple[str, ...], Travel]:
    """Return the names of the patches, and the rates in an edge list or a square matrix."""
    roles = ("from", "to", "rate")
    unknown = [role for role in keys.columns if role not in roles]
    if unknown:
        raise InputError(f'travel.columns has "{unknown[0]}". {suggest(unknown[0], roles)}')
    table = files.read_columns(keys, lambda cell: cell in keys.columns.values() or headings.is_heading(cell))
    with located(f"{files.location(keys.file)}:"):
        edges = edges_of(table, names or None, keys.columns, keys.repeats == "sum")
    rates = edges.rates * (keys.scale or 1)
    if has_term(headings.PEOPLE, edges.heading) and rates.max() > 1 and "unit" not in network.model_fields_set:
        raise InputError(
            f'{keys.file}: "{edges.heading}" seems to count people. Set unit = "people", or unit = "rate".'
        )
    if network.unit == "people":
        if people is None:
            raise InputError('unit = "people" needs the column "population" in the patch table.')
        at_origin = people[edges.origins]
        from_empty = edges.rows[(at_origin == 0) & (rates > 0)]
        if from_empty.size:
            raise InputError(f"{keys.file}: row {from_empty[0]}: people leave a patch whose population is 0.")
        rates = rates / np.where(at_origin > 0, at_origin, 1)
    leaving = np.bincount(edges.origins, np.where(edges.origins != edges.destinations, rates, 0), len(edges.names))
    limit, meaning = (1, "time shares") if network.coupling == "commuting" else (_MAX_DAILY_MIGRATION, "daily rates")
    excessive = np.flatnonzero(leaving > limit + _ROUNDING)
    if excessive.size:
        patch = excessive[0]
        raise InputError(
            f'{keys.file}: row {edges.rows[edges.origins == patch].max()}: the {meaning} of "{edges.names[patch]}" '
            f'add up to {leaving[patch]:g}, which is above {limit}. If they count people, set unit = "people".'
        )
    return edges.names, Travel(edges.origins, edges.destinations, rates)
