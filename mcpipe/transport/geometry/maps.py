"""A lattice's map: rows of letters from the highest y down, in layers from the highest z down."""

import re
from collections import Counter
from typing import Annotated, Any

import numpy as np
from pydantic import PlainValidator

from mcpipe.errors import StudyError, limits, shown, suggest
from mcpipe.fields import Text, validate


def _to_map(value: Any) -> str:
    """Convert a map to canonical text. It may be text, or a list of rows or of layers.

    A row may itself be a list of letters.
    """
    if isinstance(value, list | tuple):
        items = [_to_map(item) for item in value]
        nested = [isinstance(item, list | tuple) for item in value]
        if all(nested) and all(len(row) == 1 for item in items for row in item.split("\n")):
            rows = [item.replace("\n", "") for item in items]  # each was a list of letters
            return _to_map(rows or "")
        layered = any(nested) or "\n" in "".join(items)
        value = ("\n\n" if layered else "\n").join(items)
    rows = ["".join(row.split()) for row in validate(Text, value).splitlines()]
    text = re.sub(r"\n{3,}", "\n\n", "\n".join(rows).strip())
    if not text:
        raise StudyError("has no letters")
    return text


Map = Annotated[Any, PlainValidator(_to_map, json_schema_input_type=str | list[Any])]


def read_map(text: Any, letters: list[str]) -> np.ndarray:
    """The map as an array [x, y, z] of indices into `letters`."""
    layers = [layer.split("\n") for layer in text.split("\n\n")]
    width = Counter(len(row) for layer in layers for row in layer).most_common(1)[0][0]
    size = width * len(layers[0]) * len(layers)
    if size > limits.LATTICE_CELLS:
        raise StudyError(f"has {size:,} cells, over the limit of {limits.LATTICE_CELLS:,}")
    index = {letter: i for i, letter in enumerate(letters)}
    for k, layer in enumerate(layers, start=1):
        if len(layer) != len(layers[0]):
            raise StudyError(f"layer {k} has {len(layer)} rows, but layer 1 has {len(layers[0])}")
        for j, row in enumerate(layer, start=1):
            place = f"layer {k}, row {j}" if len(layers) > 1 else f"row {j}"
            if len(row) != width:
                raise StudyError(f"{place} has {len(row)} letters, but others have {width}")
            for i, letter in enumerate(row, start=1):
                if letter not in index:
                    raise StudyError(
                        f"{place}, column {i} has the letter {shown(letter)}, which `cells` lacks; "
                        f"{suggest(letter, letters)}"
                    )
    cells = np.array([[[index[letter] for letter in row] for row in layer] for layer in layers])
    return cells[::-1, ::-1].T
