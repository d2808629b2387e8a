"""The stored form of a trace: Parquet, with the observation in the file's metadata."""

import base64
import binascii
import io
import json
from typing import TYPE_CHECKING, Any

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from depend._util.files import FilePath, check_version, reason, replacing
from depend.errors import InputError

if TYPE_CHECKING:
    from depend.trace.trace import Trace

VERSION = 2
KEY = b"depend.trace"
_FIELDS = ("since", "until", "population", "components", "runs", "entries", "notes", "warnings")


def write(trace: "Trace", path: FilePath) -> None:
    about: dict[str, Any] = {
        "version": VERSION,
        **{name: getattr(trace, name) for name in (*_FIELDS, "kind", "life_unit", "written_unit")},
    }
    about["watched"] = None if trace.watched is None else _packed(trace.watched)
    origin = trace.origin
    about["origin"] = None if origin is None else origin.isoformat()
    about["timezone"] = getattr(getattr(origin, "tzinfo", None), "key", None)
    about["weights"] = None if trace.weights is None else trace.weights.tolist()
    table = pa.Table.from_pandas(trace.records, preserve_index=False)
    table = table.replace_schema_metadata({KEY: json.dumps(about)})
    with replacing(path) as temporary:
        pq.write_table(table, temporary, compression="zstd", write_page_checksum=True)


def _packed(spans: pd.DataFrame) -> str:
    pq.write_table(
        pa.Table.from_pandas(spans, preserve_index=False), data := io.BytesIO(), compression="zstd"
    )
    return base64.b64encode(data.getvalue()).decode()


def _unpacked(text: str) -> pd.DataFrame:
    return pq.read_table(pa.BufferReader(base64.b64decode(text))).to_pandas()


def read(path: FilePath) -> dict[str, Any]:
    """The arguments of the stored `Trace`."""
    try:
        with open(path, "rb") as file:
            table = pq.ParquetFile(file, page_checksum_verification=True).read()
    except (OSError, pa.ArrowException) as error:
        cause = reason(error) if isinstance(error, OSError) else "it is not a whole Parquet file"
        raise InputError(f"cannot read {path}: {cause}") from None
    if KEY not in (table.schema.metadata or {}):
        raise InputError(f"{path} is not a saved trace; read other tables with read_log")
    try:
        about = json.loads(table.schema.metadata[KEY])
        check_version(str(path), about.get("version"), VERSION)
        origin = None if about["origin"] is None else pd.Timestamp(about["origin"])
        if origin is not None and about["timezone"]:
            from zoneinfo import ZoneInfo

            origin = origin.tz_convert(ZoneInfo(about["timezone"]))
        fields = {name: about[name] for name in (*_FIELDS, "weights")}
        if about["version"] > 1:
            fields |= {name: about[name] for name in ("kind", "life_unit")}
            fields["written_unit"] = about.get("written_unit")
            fields["watched"] = about["watched"] and _unpacked(about["watched"])
    except (
        json.JSONDecodeError,
        binascii.Error,
        pa.ArrowException,
        KeyError,
        AttributeError,
    ) as error:
        raise InputError(f"the description in {path} is damaged: {error}") from None
    return {"records": table.to_pandas(), "origin": origin, **fields}


def is_trace(path: FilePath) -> bool:
    try:
        with open(path, "rb") as file:
            return file.read(4) == b"PAR1" and KEY in (pq.read_schema(file).metadata or {})
    except (OSError, pa.ArrowException):
        return False
