"""Parquet files."""

import io
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from seqmodels.io.columns import SAMPLE_ROWS, Roles, check_table_memory
from seqmodels.io.files import read_with
from seqmodels.io.headers import Wanted
from seqmodels.io.rows import RawTable
from seqmodels.problem.sizes import MAX_TABLE_CELLS, check_size


def read_parquet(
    content: bytes, wanted: Wanted, roles: Roles, check_rows: Callable[[int], None]
) -> RawTable:
    """The table, with its rows as lines from 1. `check_rows` may refuse their number."""
    with read_with("Parquet", "pyarrow"):
        from pyarrow import parquet

        file = parquet.ParquetFile(io.BytesIO(content))
        rows, ranges = file.metadata.num_rows, _named_ranges(file)
        given = [*file.schema_arrow.names, *ranges]
        header = dict(zip(wanted.column_names(given), given, strict=True))
        kept = {
            old: new
            for new, old in header.items()
            if wanted.keeps(new) and (new in wanted.names or not old.startswith("__index_level_"))
        }
        check_rows(rows)
        check_size("cells", rows * len(kept), MAX_TABLE_CELLS, "split the table")
        stored = [name for name in kept if name not in ranges]

        def as_frame(part: Any) -> pd.DataFrame:
            frame = part.to_pandas(
                ignore_metadata=True, integer_object_nulls=True, use_threads=False
            )
            for name in kept.keys() & ranges.keys():
                frame[name] = np.arange(len(frame)) * ranges[name].step + ranges[name].start
            return frame.rename(columns=kept)

        for sample in file.iter_batches(SAMPLE_ROWS, columns=stored, use_threads=False):
            check_table_memory(as_frame(sample), rows, roles, held=2 * sample.nbytes)
            break
        cells = as_frame(file.read(stored, use_threads=False))
    cells.index = pd.RangeIndex(1, len(cells) + 1, name="line")
    # The format has no blank lines, so even an empty row is a record that the user is told of.
    empty = cells.index[cells.isna().all(axis=1)]
    return RawTable(cells, header, pd.Series(None, empty, object))


def _named_ranges(file: Any) -> dict[str, range]:
    """The columns that pandas saved as a description alone: an index of evenly spaced numbers."""
    ranges = {
        str(index["name"]): range(index["start"], index["stop"], index["step"])
        for index in (file.schema_arrow.pandas_metadata or {}).get("index_columns", ())
        if isinstance(index, dict) and index["name"] not in (None, *file.schema_arrow.names)
    }
    return {name: found for name, found in ranges.items() if len(found) == file.metadata.num_rows}
