"""Points and directions, as a study gives them."""

import math
from typing import Annotated, Any

import numpy as np
from pydantic import PlainValidator

from mcpipe.errors import StudyError
from mcpipe.fields import Number, validate

Point = tuple[Number, Number, Number]


def to_vector(value: Any) -> tuple[float, float, float]:
    vector = validate(Point, value)
    if not any(vector):
        raise StudyError("cannot be the zero vector")
    return vector


Direction = Annotated[Any, PlainValidator(to_vector, json_schema_input_type=Point)]


def unit(vector: Any) -> np.ndarray:
    return np.array(vector) / math.hypot(*vector)


def unit_rows(vectors: np.ndarray) -> np.ndarray:
    """Normalise (n, 3) vectors. A zero vector becomes the z axis."""
    lengths = np.linalg.norm(vectors, axis=1, keepdims=True)
    return np.where(lengths > 0, vectors / np.where(lengths > 0, lengths, 1), (0, 0, 1))


def axes_about(direction: Any) -> np.ndarray:
    """An orthonormal frame, as three rows, of which the last is the direction.

    The first two are x and y, after the smallest rotation that lays the z axis along the direction
    or its opposite.
    """
    u, v, w = unit(direction)
    sign, k = math.copysign(1, w), 1 / (1 + abs(w))
    return np.array(
        [[1 - k * u * u, -k * u * v, -sign * u], [-k * u * v, 1 - k * v * v, -sign * v], [u, v, w]]
    )


def either_spelling(value: Any) -> Any:
    """Accept `centre` for the key `center` in a mapping."""
    if isinstance(value, dict) and "centre" in value and "center" not in value:
        return {"center" if key == "centre" else key: item for key, item in value.items()}
    return value
