"""Tables in HTML or Excel's XML, which many sites export under the name .xls."""

import dataclasses
import re
from html.parser import HTMLParser

from dengue_jax.errors import InputError
from dengue_jax.tables.formats.cells import Grid, Typed, check_size, pick


def is_markup(text: str) -> bool:
    return bool(re.match(r"\s*<(!doctype|!--|\?xml|html|head|meta|body|div|style|table|workbook)\b", text, re.I))


class _Tables(HTMLParser):
    """Each table's rows. As in a workbook, a merged cell has its text in its first place."""

    def __init__(self) -> None:
        super().__init__()
        self.tables: list[list[list[str]]] = []
        self.spanned: dict[int, int] = {}  # the last row that a cell above covers in each column
        self.place: int | None = None
        self.typed, self.size = False, 0

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        given = {name.removeprefix("ss:"): value or "" for name, value in attrs}
        number = {name: min(int(x), 20_000) for name, x in given.items() if re.fullmatch("[0-9]{1,9}", x)}
        tag = tag.removeprefix("ss:")
        if tag == "table":
            self.tables.append([])
            self.spanned, self.place = {}, None
        elif tag in ("tr", "row") and self.tables:
            self.tables[-1].append([])
            self.place = None
        elif tag in ("td", "th", "cell") and self.tables and self.tables[-1]:
            rows, place = self.tables[-1], max(len(self.tables[-1][-1]), number.get("index", 1) - 1)
            while self.spanned.get(place, 0) >= len(rows):
                place += 1
            end = place + max(number.get("colspan", 1), number.get("mergeacross", 0) + 1)
            last = len(rows) + max(number.get("rowspan", 1) - 1, number.get("mergedown", 0))
            self.spanned |= dict.fromkeys(range(place, end), last)
            self.size += end - len(rows[-1])
            check_size(self.size)
            rows[-1] += [""] * (end - len(rows[-1]))
            self.place = place
        elif tag == "br":
            self.handle_data(" ")
        self.typed = given.get("type") in ("Number", "DateTime")

    def handle_endtag(self, tag: str) -> None:
        if tag.removeprefix("ss:") in ("td", "th", "cell", "data", "tr", "table"):
            self.place = None

    def handle_data(self, data: str) -> None:
        if self.place is not None:
            row = self.tables[-1][-1]
            row[self.place] = (
                Typed(data.removesuffix(".000") if "T" in data else data) if self.typed else row[self.place] + data
            )


def from_markup(text: str, name: str, sheet: str | None) -> Grid:
    parser = _Tables()
    parser.feed(text)
    grids = {}
    for number, table in enumerate(parser.tables, 1):
        tidy = ([x if isinstance(x, Typed) else " ".join(x.split()) for x in row] for row in table)
        if len(rows := {index: row for index, row in enumerate(tidy, 1) if any(row)}) > 1:
            grids[f"table {number}"] = Grid(list(rows.values()), list(rows))
    if not grids:
        raise InputError("it is a web page or XML with no table. Download the file itself, and not its page.")
    chosen = next(iter(grids)) if len(grids) == 1 else pick(list(grids), sheet, "tables")
    return dataclasses.replace(grids[chosen], name=name)
