"""Numpy arrays as pydantic fields. In a message, an array is typed bytes with a shape."""

from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray
from pydantic import GetPydanticSchema
from pydantic_core import core_schema


def _carried_as(dtype: str) -> GetPydanticSchema:
    def read(value: Any) -> NDArray[Any]:
        if isinstance(value, np.ndarray):
            return value.astype(dtype, copy=False)
        match value:
            case {"dtype": str(given), "shape": [*shape], "data": bytes(data)} if given == dtype:
                if not all(type(length) is int and 0 <= length < 2**31 for length in shape):
                    raise ValueError("an array's shape is a list of lengths")
                array = np.frombuffer(data, dtype).reshape(shape)
                if array.dtype.kind == "f" and not np.isfinite(array).all():
                    raise ValueError("an array holds finite numbers only")
                return array
        raise ValueError(f"expected an array of {dtype}")

    def write(array: NDArray[Any]) -> dict[str, Any]:
        data = array.astype(dtype, copy=False).tobytes()
        return {"dtype": dtype, "shape": list(array.shape), "data": data}

    schema = core_schema.no_info_plain_validator_function(
        read, serialization=core_schema.plain_serializer_function_ser_schema(write)
    )
    return GetPydanticSchema(lambda _source, _handler: schema)


Floats = Annotated[NDArray[np.float64], _carried_as("<f8")]
Ints = Annotated[NDArray[np.int64], _carried_as("<i8")]
Indices = Annotated[NDArray[np.int32], _carried_as("<i4")]
Bools = Annotated[NDArray[np.bool_], _carried_as("|b1")]
