"""A place beside only some of its parts. No sum can prove it, so its labels must, and its size must agree."""

import re
from collections.abc import Iterator

import numpy as np

from dengue_jax.tables import words
from dengue_jax.tables.words import fold, has, is_

_COUNTRIES = (
    "afghanistan|angola|argentina|aruba|australia|bahamas|bangladesh|barbados|belize|benin|bhutan|bolivia|bra[sz]il|"
    "brunei|burkina faso|cabo verde|cambodia|cameroon|canada|chad|chile|china|colombia|costa rica|cote d ivoire|"
    "cuba|curacao|djibouti|dominica|dominican republic|republica dominicana|ecuador|egypt|el salvador|eritrea|"
    "ethiopia|fiji|france|french (guiana|polynesia)|germany|ghana|grenada|guadeloupe|guatemala|guyana|haiti|"
    "honduras|india|indonesia|iran|ital(y|ia)|jamaica|japan|kenya|laos?( pdr)?|madagascar|malaysia|maldives|mali|"
    "martinique|mauritania|mauritius|mexico|mozambique|myanmar|nepal|new caledonia|nicaragua|niger(ia)?|oman|"
    "pakistan|panama|papua new guinea|paraguay|peru|philippines|portugal|puerto rico|reunion|samoa|saudi arabia|"
    "senegal|singapore|solomon islands|somalia|spain|espana|sri lanka|sudan|suriname|taiwan|tanzania|thailand|"
    "timor leste|togo|tonga|trinidad and tobago|united states( of america)?|usa|uruguay|vanuatu|venezuela|"
    "viet ?nam|yemen"
)
_COUNTRY = "country|countries|pais|paises|negara|adm(in)? ?0"
_LEVEL = r"(adm(in)? ?)?(level|nivel|tingkat)|s res"
_CODE = r"\w*code|cod|codigo|kode|ubigeo|psgc|fips"
Nest = tuple[int, np.ndarray]  # a row, and which rows would be its parts


def container(places: list[tuple[str, ...]], matrix: np.ndarray, labels: list[str]) -> int | None:
    """A row that is labelled as containing others, and has at least their sum wherever it has a value."""
    for label, cells in zip(labels, zip(*places, strict=True), strict=True):
        for row, parts in (*_by_name(label, cells), *_by_level(label, cells), *_by_code(label, cells)):
            # Strata of the whole, such as its sexes, have rows of their own.
            own = matrix[[cell == cells[row] for cell in cells]]
            known = ~np.isnan(own).all(0)
            whole, within = np.nansum(own[:, known], 0), np.nansum(matrix[parts][:, known], 0)
            if within.sum() >= 20 and (whole >= within).all():
                return row
    return None


def _by_name(label: str, cells: tuple[str, ...]) -> Iterator[Nest]:
    """The one country among several places that are none."""
    names = set(cells)
    countries = [name for name in names if is_(_COUNTRIES, name)]
    if len(countries) == 1 and len(names) > 2 and not is_(f"({_COUNTRY})( name)?", label):
        yield cells.index(countries[0]), np.array(cells) != countries[0]


def _by_level(label: str, cells: tuple[str, ...]) -> Iterator[Nest]:
    """A column that says which rows are of a whole country."""
    for cell in dict.fromkeys(cells) if has(rf"{_LEVEL}|\w*type|tipo", label) else ():
        if is_(rf"{words.WHOLE}|{_COUNTRY}" + "|0" * has(r"adm\w*", label), cell):
            yield cells.index(cell), np.array(cells) != cell


def _by_code(label: str, cells: tuple[str, ...]) -> Iterator[Nest]:
    """Codes of two lengths, such as PH03 or 3200, where every long one begins with a short one."""
    if not has(_CODE, label):
        return
    codes = [fold(cell).replace(" ", "") for cell in cells]
    stems = [re.sub(r"(?<=^..)0{2,}$|0{5,}$", "", code) for code in codes]
    longest = max(map(len, stems))
    short = {stem for stem in stems if 2 <= len(stem) <= longest - 2}
    long = {code for code, stem in zip(codes, stems, strict=True) if stem and stem not in short}
    if len(long) > 1 and all(code.startswith(tuple(short)) for code in long):
        for stem in sorted(short):
            parts = np.array([code in long and code.startswith(stem) for code in codes])
            yield stems.index(stem), parts
