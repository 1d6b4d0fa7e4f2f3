"""The checkpoint format: a `Run` as a NumPy .npz archive with a JSON header, and no pickles.

The entry `header` holds JSON: `format`, `version`, the caller's `identity`, and `run`, which is
made of the records of `records.py`. Each array is a slice of the entry named after its type. The
model is not stored.
"""

import json
from typing import IO, Any

import numpy as np

from ..._arrays import Array
from ..state import Run
from ..target import Target
from .migrations import migrated
from .records import RECORDS

FORMAT, VERSION = "symlangevin checkpoint", 6

_BY_KIND = {record.kind: record for record in RECORDS}
_BY_TAG = {record.tag: record for record in RECORDS}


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
        if record := _BY_KIND.get(type(value)):
            fields = {name: encode(getattr(value, held)) for name, held in record.fields.items()}
            if record.takes_target:
                fields["map"] = encode(value.target.map)
            return {"record": record.tag, "fields": fields}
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
            return tuple(map(decode, value))
        if not isinstance(value, dict):
            return value
        if "array" in value:
            part = arrays[value["array"]][value["first"] :][: int(np.prod(value["shape"]))]
            return part.reshape(value["shape"]).copy()
        fields = {name: decode(item) for name, item in value["fields"].items()}
        if "record" not in value:
            return fields
        record = _BY_TAG[value["record"]]
        supplied = {"target": target.under(fields["map"])} if record.takes_target else {}
        return record.kind(
            **{held: fields[name] for name, held in record.fields.items()}, **supplied
        )

    run: Run = decode(migrated(header["run"], header["version"], target.has_density))
    return run
