"""A report as one HTML page, which needs no other file."""

import base64
import json
from importlib.resources import files
from typing import Any

import jinja2

from dengue_jax.lazy import xr
from dengue_jax.reporting.content import MOST_ROWS, TITLES, Content
from dengue_jax.reporting.style import image_bytes

_MOST_TEXT = 20_000  # a study can hold a value for each of thousands of patches
_NOT_FACTS = ("kind", "title", "history", "Conventions", "format_version", "warnings", "study", "studies")


def render(result: "xr.Dataset", content: Content, name: str) -> str:
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    template = environment.from_string((files(__package__) / "page.html").read_text(encoding="utf-8"))
    figures = [
        {
            "key": key,
            "data": base64.b64encode(image_bytes(figure, "svg")).decode(),
            "title": figure.get_suptitle().replace("\n", " ").replace(r"\$", "$"),
            "caption": content.captions[key],
        }
        for key, figure in content.figures.items()
    ]
    warnings = json.loads(result.attrs.get("warnings", "[]"))
    if len(warnings) > MOST_ROWS:
        warnings[MOST_ROWS:] = [f"{len(warnings) - MOST_ROWS:,} more are in the result's attribute warnings."]
    facts = {key: _fact(value) for key, value in result.attrs.items() if key not in _NOT_FACTS}
    study = result.attrs.get("study") or result.attrs.get("studies")
    return template.render(
        title=TITLES[result.attrs["kind"]],
        name=name,
        content=content,
        sections=[(part, [x for x in figures if x["key"] in part.figures]) for part in content.sections],
        figures=[x for x in figures if not any(x["key"] in part.figures for part in content.sections)],
        warnings=warnings,
        study=_cut(_indented(json.loads(study))) if study else "",
        facts={key: _cut(text) for key, text in facts.items() if text},
    )


def _indented(value: Any, depth: int = 0) -> str:
    """JSON with a line for each key, and each list on one line."""
    if not isinstance(value, dict) or not value:
        return json.dumps(value, ensure_ascii=False)
    margin = "  " * depth
    lines = [f"{margin}  {_indented(key)}: {_indented(item, depth + 1)}" for key, item in value.items()]
    return "{\n" + ",\n".join(lines) + f"\n{margin}}}"


def _fact(value: Any) -> str:
    text = str(value)
    try:
        parsed = json.loads(text) if text.startswith(("{", "[")) else None
    except ValueError:
        return text
    if isinstance(parsed, dict):
        return ", ".join(f"{key} {item}" for key, item in parsed.items())
    return text if parsed is None else ", ".join(map(str, parsed))


def _cut(text: str) -> str:
    return text if len(text) <= _MOST_TEXT else text[:_MOST_TEXT] + "… (the rest is in the result)"
