"""Bring the header of an older checkpoint up to the present format.

A migration works on the JSON alone and names no class, so that it never has to change.
"""

from typing import Any

Json = dict[str, Any]

_TAGS_OF_2 = {
    "Run": "run",
    "Tuning": "tuning",
    "Job": "sampler",
    "Frame": "spectral metric",
    "Scheme": "overdamped dynamics",
    "Controls": "controls",
    "Track": "track",
    "Level": "level",
    "Block": "block",
    "Draws": "draws",
}
_FIELDS_OF_2 = {
    "witness": "cross_check",
    "job": "sampler",
    "memory": "correlation_steps",
    "frame": "metric",
    "scheme": "dynamics",
    "stray": "divergent",
}
_ADDED_IN_4: dict[str, Json] = {
    "sampler": {"map": None},
    "tuning": {"draws_needed": 0.0},
    "mala transition": {"length": 1},
    "controls": {
        "own": {"array": "float64", "first": 0, "shape": [0]},
        "polynomials": {"array": "float64", "first": 0, "shape": [0, 0]},
    },
}
"""Maps, their controls, and trajectories."""
_ADDED_IN_5: dict[str, Json] = {"tuning": {"steps": None}}
"""The steps of ODEs."""
_NO_WARP: Json = {
    "places": {"array": "int64", "first": 0, "shape": [0]},
    "numbers": {"array": "float64", "first": 0, "shape": [0, 11]},
}
_ADDED_IN_6: dict[str, Json] = {"conditional map": {"warp": {"record": "warp", "fields": _NO_WARP}}}


def migrated(run: Json, version: int, has_density: bool) -> Json:
    """Version 2 only added controls of degree 3, so a file of version 1 is a valid one of it."""
    run = _from_2(run, has_density) if version <= 2 else run
    run = _with_fields(run, _ADDED_IN_4) if version <= 3 else run
    run = _with_fields(run, _ADDED_IN_5) if version <= 4 else run
    return _with_fields(run, _ADDED_IN_6) if version <= 5 else run


def _with_fields(value: Any, added: dict[str, Json]) -> Any:
    if isinstance(value, list):
        return [_with_fields(item, added) for item in value]
    if not isinstance(value, dict) or "record" not in value:
        return value
    fields = {name: _with_fields(item, added) for name, item in value["fields"].items()}
    return _record(value["record"], **fields, **added.get(value["record"], {}))


def _from_2(value: Any, has_density: bool) -> Any:
    """Version 2 tagged records with the names of their classes, and kept flaws as sentences."""
    if isinstance(value, list):
        return [_from_2(item, has_density) for item in value]
    if not isinstance(value, dict) or "record" not in value:
        return value
    tag = _TAGS_OF_2[value["record"]]
    fields = {
        _FIELDS_OF_2.get(name, name): _from_2(item, has_density)
        for name, item in value["fields"].items()
    }
    if "flaw" in fields:
        text = fields.pop("flaw")
        flaw = _record("diagnosis", fault="worded", quantity=None, figures=[], text=text)
        fields["flaws"] = [flaw] if text else []
    if tag == "overdamped dynamics":
        fields |= {"diffusivity": 2.0 if has_density else 1.0, "rejects": False}
    elif tag == "tuning":
        fields |= {"unseen": None, "modes": None}
    elif tag == "sampler":
        mala = _record(
            "mala transition", proposal=fields["dynamics"], fractions=[1, 1, 1, 0.25], leaps=[]
        )
        fields["transition"] = mala if has_density else None
    elif tag == "level":
        fields["trajectory"] = 1
    return _record(tag, **fields)


def _record(tag: str, **fields: Any) -> Json:
    return {"record": tag, "fields": fields}
