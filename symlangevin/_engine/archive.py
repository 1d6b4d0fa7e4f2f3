"""The checkpoint format: a `Run` as a NumPy .npz archive with a JSON header, and no pickles.

The entry `header` holds JSON: `format`, `version`, the caller's `identity`, and `run`,
in which each array is a slice of the entry named after its type. The model is not stored. The
fields are listed here, not read off the classes, so that a change to those cannot alter the format.

Version 2 allows control variates of degree 3. A file of version 1 is a valid one of version 2.
"""

import json
from typing import IO, Any

import numpy as np

from .._arrays import Array
from .controls import Controls
from .frame import Frame
from .job import Job, Scheme
from .run import Draws, Run
from .tally import Track
from .target import Target
from .tuning import Tuning
from .units import Block, Level

FORMAT, VERSION = "symlangevin checkpoint", 2

_FIELDS: dict[type, str] = {
    Run: "seed tuning spent tracks witness keys_used note tracked history forecast forecast_goal "
    "draws",
    Tuning: "job pool variance effective relaxation top_step adjusted_step memory flaw",
    Job: "frame scheme origin controls",
    Frame: "centre scale axes stretch",
    Scheme: "exponential speed cap",
    Controls: "degree weights",
    Track: "level key blocks",
    Level: "kind step warmup batch",
    Block: "paths stream totals counts streaks goal steps gradients stuck failed stray seconds",
    Draws: "values stats step thin gradients mean error flaw",
}
_RECORDS = {kind.__name__: kind for kind in _FIELDS}


def write(file: IO[bytes], run: Run, identity: dict[str, str]) -> None:
    """Arrays of one type share an entry: thousands of small ones would make a slow archive."""
    pools: dict[str, list[Array]] = {}
    sizes: dict[str, int] = {}

    def encode(value: Any) -> Any:
        if isinstance(value, np.ndarray):
            name = value.dtype.name
            first, sizes[name] = sizes.get(name, 0), sizes.get(name, 0) + value.size
            pools.setdefault(name, []).append(value.ravel())
            return {"array": name, "first": first, "shape": value.shape}
        if type(value) in _FIELDS:
            fields = {name: encode(getattr(value, name)) for name in _FIELDS[type(value)].split()}
            return {"record": type(value).__name__, "fields": fields}
        if isinstance(value, dict):
            return {"fields": {name: encode(item) for name, item in value.items()}}
        if isinstance(value, list | tuple):
            return [encode(item) for item in value]
        return value.item() if isinstance(value, np.generic) else value

    header = {"format": FORMAT, "version": VERSION, "identity": identity, "run": encode(run)}
    entries: dict[str, Any] = {name: np.concatenate(parts) for name, parts in pools.items()}
    np.savez(file, header=np.frombuffer(json.dumps(header).encode(), np.uint8), **entries)


def read(file: IO[bytes]) -> tuple[dict[str, Any], dict[str, Array]]:
    """The header and the arrays. The archive's checksums are verified on the way."""
    with np.load(file, allow_pickle=False) as archive:
        arrays = {name: archive[name] for name in archive.files}
    header = json.loads(arrays.pop("header").tobytes())
    if header["format"] != FORMAT:
        raise ValueError("it is not a checkpoint")
    return header, arrays


def restore(header: dict[str, Any], arrays: dict[str, Array], target: Target) -> Run:
    def decode(value: Any) -> Any:
        if isinstance(value, list):
            return [decode(item) for item in value]
        if not isinstance(value, dict):
            return value
        if "array" in value:
            part = arrays[value["array"]][value["first"] :][: int(np.prod(value["shape"]))]
            return part.reshape(value["shape"]).copy()
        fields = {name: decode(item) for name, item in value["fields"].items()}
        if value.get("record") == "Job":
            fields["target"] = target
        return _RECORDS[value["record"]](**fields) if "record" in value else fields

    run: Run = decode(header["run"])
    run.forecast_goal = (run.forecast_goal[0], run.forecast_goal[1])
    return run
