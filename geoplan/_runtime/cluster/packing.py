"""Turn objects into bytes that behave on a worker as they do here."""

import io
import pickle
from collections.abc import Callable, Iterable
from typing import Any

import shapely

_NOTHING = object()


def pack(
    value: Any, shared: Any = _NOTHING, aside: Callable[[pickle.PickleBuffer], None] | None = None
) -> bytes:
    """Pickle a value without the object `shared`. `aside` is given the memory of its arrays."""

    class Packer(pickle.Pickler):
        def persistent_id(self, each: Any) -> str | None:
            return "shared" if each is shared else None

        def reducer_override(self, each: Any) -> Any:
            # A plain pickle drops the index that makes tests against an outline fast.
            if isinstance(each, shapely.Geometry) and shapely.is_prepared(each):
                return _prepared, (each.wkb,)
            return NotImplemented

    file = io.BytesIO()
    Packer(file, protocol=5, buffer_callback=aside).dump(value)
    return file.getvalue()


def unpack(data: bytes, shared: Any = None, arrays: Iterable[Any] = ()) -> Any:
    """Undo `pack`."""

    class Unpacker(pickle.Unpickler):
        def persistent_load(self, _: Any) -> Any:
            return shared

    return Unpacker(io.BytesIO(data), buffers=arrays).load()


def _prepared(wkb: bytes) -> shapely.Geometry:
    geometry = shapely.from_wkb(wkb)
    shapely.prepare(geometry)
    return geometry
