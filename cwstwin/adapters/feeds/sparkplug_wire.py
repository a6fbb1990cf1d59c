"""The fields of the Sparkplug B payload that a reader of scalar metrics needs. Protobuf skips the others."""

from functools import cache
from typing import Any

from google.protobuf import descriptor_pb2, descriptor_pool, message_factory
from google.protobuf.message import DecodeError

from cwstwin.errors import InputError

_SCALARS = ("int:uint32", "long:uint64", "float:float", "double:double", "boolean:bool", "string:string")
_MESSAGES = {
    "Property": dict(enumerate(_SCALARS, 3)),
    "Properties": {1: "keys:string[]", 2: "values:Property[]"},
    "Metric": {
        1: "name:string",
        2: "alias:uint64",
        3: "timestamp:uint64",
        4: "datatype:uint32",
        5: "is_historical:bool",
        7: "is_null:bool",
        9: "properties:Properties",
        **dict(enumerate(_SCALARS, 10)),
    },
    "Payload": {1: "timestamp:uint64", 2: "metrics:Metric[]", 3: "seq:uint64"},
}
_SIGNED_BITS = {1: 8, 2: 16, 3: 32, 4: 64}  # by data type; they travel as unsigned
_BOOLEAN = 11


def parse_payload(payload: bytes) -> Any:
    try:
        return _payload_class().FromString(payload)
    except (DecodeError, UnicodeError):
        raise InputError("not a Sparkplug B payload") from None


def rebirth_request(wall_s: float) -> bytes:
    payload = _payload_class()(timestamp=round(wall_s * 1000))
    payload.metrics.add(name="Node Control/Rebirth", timestamp=payload.timestamp, datatype=_BOOLEAN, boolean=True)
    return bytes(payload.SerializeToString())


def scalar(holder: Any, datatype: int = 0) -> object:
    """The value of a metric or of a property."""
    kind = next((kind for spec in _SCALARS if holder.HasField(kind := spec.partition(":")[0])), None)
    value: Any = getattr(holder, kind) if kind else None
    if kind == "float":
        return float(f"{value:.7g}")  # as a float32, 0.01 is just under the limit that it stands for
    if kind in ("int", "long") and (bits := _SIGNED_BITS.get(datatype)):
        return (value + 2 ** (bits - 1)) % 2**bits - 2 ** (bits - 1)
    return value


def properties(metric: Any) -> dict[str, object]:
    return dict(zip(metric.properties.keys, map(scalar, metric.properties.values), strict=False))


@cache
def _payload_class() -> Any:
    kinds = descriptor_pb2.FieldDescriptorProto
    file = descriptor_pb2.FileDescriptorProto(name="sparkplug.proto", package="sparkplug", syntax="proto2")
    for name, fields in _MESSAGES.items():
        message = file.message_type.add(name=name)
        for number, spec in fields.items():
            field_name, kind = spec.removesuffix("[]").split(":")
            label = kinds.LABEL_REPEATED if spec.endswith("[]") else kinds.LABEL_OPTIONAL
            field = message.field.add(name=field_name, number=number, label=label)
            if kind in _MESSAGES:
                field.type, field.type_name = kinds.TYPE_MESSAGE, f".sparkplug.{kind}"
            else:
                field.type = getattr(kinds, f"TYPE_{kind.upper()}")
    pool = descriptor_pool.DescriptorPool()
    pool.Add(file)
    return message_factory.GetMessageClass(pool.FindMessageTypeByName("sparkplug.Payload"))
