"""Columns of whole numbers, packed small for the page's script. `unpack` in data.js is the reverse."""

import base64
import json
import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np


def pack(layout: Mapping[str, Any], columns: Mapping[str, np.ndarray]) -> str:
    """Return base 64 of zlib of the layout as JSON, a line feed, and each column a plane of bytes at a time.

    A value v is stored as 2v + 1, or as −2v if it is negative. 0 stands for one that is missing.
    """
    sizes, planes = {}, []
    for name, values in columns.items():
        known = np.isfinite(values)
        whole = np.where(known, values, 0).astype(np.int64)
        codes = (((whole << 1) ^ (whole >> 63)) + known).astype("<u8")
        width = max(1, (int(codes.max(initial=0)).bit_length() + 7) // 8)
        sizes[name] = len(codes), width
        planes.append(codes.view(np.uint8).reshape(-1, 8)[:, :width].T.tobytes())
    head = json.dumps({**layout, "sizes": sizes}, separators=(",", ":")).encode()
    return base64.b64encode(zlib.compress(b"".join([head, b"\n", *planes]), 1)).decode()
