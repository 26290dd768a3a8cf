"""The protobuf messages that we read, declared at run time so that no generated code ships.

Field numbers are those of Waymo's scenario.proto and map.proto and TensorFlow's feature.proto.
Fields that are not listed are skipped by the parser.
"""

from functools import cache
from typing import Any

from google.protobuf import descriptor_pb2, descriptor_pool, message_factory
from google.protobuf.message import DecodeError

from ...files.content import unreadable

# message -> field -> (number, type); a type in a list is repeated.
_MESSAGES: dict[str, dict[str, tuple[int, str | list[str]]]] = {
    "Scenario": {
        "timestamps": (1, ["double"]),
        "tracks": (2, ["Track"]),
        "sdc_track_index": (6, "int32"),
        "dynamic_map_states": (7, ["DynamicMapState"]),
        "map_features": (8, ["MapFeature"]),
    },
    "Track": {"object_type": (2, "int32"), "states": (3, ["ObjectState"])},
    "ObjectState": {
        "x": (2, "double"),
        "y": (3, "double"),
        "z": (4, "double"),
        "length": (5, "float"),
        "width": (6, "float"),
        "heading": (8, "float"),
        "vx": (9, "float"),
        "vy": (10, "float"),
        "valid": (11, "bool"),
    },
    "DynamicMapState": {"lane_states": (1, ["Signal"])},
    "Signal": {"lane": (1, "int64"), "state": (2, "int32"), "stop_point": (3, "Point")},
    "MapFeature": {
        "id": (1, "int64"),
        "lane": (3, "Lane"),
        "road_line": (4, "Line"),
        "road_edge": (5, "Line"),
        "stop_sign": (7, "StopSign"),
        "crosswalk": (8, "Polygon"),
        "speed_bump": (9, "Polygon"),
        "driveway": (10, "Polygon"),
    },
    "Lane": {
        "speed_limit_mph": (1, "double"),
        "points": (8, ["Point"]),
        "entry_lanes": (9, ["int64"]),
        "exit_lanes": (10, ["int64"]),
        "left_neighbors": (11, ["Neighbor"]),
        "right_neighbors": (12, ["Neighbor"]),
    },
    "Neighbor": {"feature_id": (1, "int64")},
    "StopSign": {"lanes": (1, ["int64"]), "points": (2, ["Point"])},  # its one position
    "Line": {"points": (2, ["Point"])},
    "Polygon": {"points": (1, ["Point"])},
    "Point": {"x": (1, "double"), "y": (2, "double"), "z": (3, "double")},
    "Example": {"features": (1, "Features")},
    "Features": {"entries": (1, ["Entry"])},  # on the wire, a map is a list of entries
    "Entry": {"key": (1, "bytes"), "feature": (2, "Feature")},
    "Feature": {"floats": (2, "FloatList"), "integers": (3, "Int64List")},
    "FloatList": {"values": (1, ["float"])},
    "Int64List": {"values": (1, ["int64"])},
}


@cache
def message_class(name: str) -> Any:
    """The class of one of the messages above."""
    file = descriptor_pb2.FileDescriptorProto(name="waymo.proto", syntax="proto2")
    kinds: Any = descriptor_pb2.FieldDescriptorProto
    for message_name, fields in _MESSAGES.items():
        message = file.message_type.add(name=message_name)
        for field_name, (number, kind) in fields.items():
            label = kinds.LABEL_REPEATED if isinstance(kind, list) else kinds.LABEL_OPTIONAL
            field = message.field.add(name=field_name, number=number, label=label)
            kind = kind[0] if isinstance(kind, list) else kind
            if kind in _MESSAGES:
                field.type, field.type_name = kinds.TYPE_MESSAGE, f".{kind}"
            else:
                field.type = getattr(kinds, f"TYPE_{kind.upper()}")
    pool = descriptor_pool.DescriptorPool()
    pool.Add(file)
    return message_factory.GetMessageClass(pool.FindMessageTypeByName(name))


def parse(name: str, payload: bytes) -> Any:
    """Decode `payload` as the message `name`."""
    try:
        return message_class(name).FromString(payload)
    except DecodeError as error:
        raise unreadable("the record is neither a Waymo Scenario nor a tf.Example") from error
