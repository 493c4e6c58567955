"""Parquet and Feather files, whose size in memory is found before they are expanded."""

import re
from pathlib import Path
from typing import Any

import pandas as pd

from riskset.io.archives import check_table
from riskset.io.encodings import decode_cells

_NOT_TEXT = re.compile(rb"[\x00-\x08\x0e-\x1f]")


def read_arrow(file: Path, kind: str) -> pd.DataFrame:
    """The table as pandas has it, with no digit of a long integer lost to a blank beside it."""
    import pyarrow as pa
    from pyarrow import compute

    stored = _parquet(file) if kind == "Parquet" else _feather(file)
    table = stored.to_pandas()
    for name, column in zip(stored.column_names, stored.columns, strict=True):
        if pa.types.is_int64(column.type) and column.null_count and name in table:
            ends = compute.min_max(column).as_py().values()
            if max(abs(end or 0) for end in ends) > 2**53:
                table[name] = pd.Int64Dtype().__from_arrow__(column)
    return table


def with_labels_and_text(table: pd.DataFrame, encoding: str | None) -> pd.DataFrame:
    """Any index that does more than number the rows as columns, and stored bytes as text."""
    numbering = not any(table.index.names) and table.index.dtype.kind in "iu"
    if not numbering:
        table = table.rename_axis([name or "" for name in table.index.names])
    table = table.reset_index(drop=numbering, allow_duplicates=True)
    for place, (_, column) in enumerate(table.items()):
        is_factor = isinstance(column.dtype, pd.CategoricalDtype)
        values = column.cat.categories if is_factor else column
        if values.dtype == object and pd.api.types.infer_dtype(values) == "bytes":
            cells = values.dropna().unique().tolist()
            if not any(_NOT_TEXT.search(cell.rstrip(b"\0")) for cell in cells):
                texts = decode_cells([cell.rstrip(b"\0") for cell in cells], encoding)
                table.isetitem(place, column.map(dict(zip(cells, texts, strict=True))))
    return table


def _parquet(file: Path) -> Any:
    """Text that the file keeps in a dictionary is read so, and measured before it is spelt out."""
    import pyarrow as pa
    from pyarrow import compute, parquet

    about = parquet.read_metadata(file)
    size, plain = 0, set()
    for group in map(about.row_group, range(about.num_row_groups)):
        for j in range(about.num_columns):
            chunk = group.column(j)
            width = max(about.schema.column(j).length, 8)
            size += max(chunk.num_values * width, chunk.total_uncompressed_size)
            if not chunk.has_dictionary_page:
                plain.add(chunk.path_in_schema)
    check_table(size)
    schema = about.schema.to_arrow_schema()
    texts = [pa.string(), pa.binary(), pa.large_string(), pa.large_binary()]
    coded = [own.name for own in schema if own.type in texts and own.name not in plain]
    with parquet.ParquetFile(file, read_dictionary=coded) as opened:
        table = opened.read()
    places = [j for j, name in enumerate(table.column_names) if name in coded]
    for chunk in (chunk for j in places for chunk in table.column(j).chunks):
        size += compute.binary_length(chunk.dictionary).take(chunk.indices).sum().as_py() or 0
    check_table(size)
    for j in places:
        kind = pa.large_string() if schema.field(j).type in texts[::2] else pa.large_binary()
        spelt = [
            chunk.dictionary.cast(kind).take(chunk.indices) for chunk in table.column(j).chunks
        ]
        table = table.set_column(j, schema.field(j).name, pa.chunked_array(spelt, kind))
    return table


def _feather(file: Path) -> Any:
    import pyarrow as pa
    from pyarrow import dataset

    stored = dataset.dataset(file, format="feather")
    rows = stored.count_rows()
    check_table(8 * rows * len(stored.schema))
    with pa.OSFile(str(file)) as opened:
        reader, batches, size = pa.ipc.open_file(opened), [], 0
        for place in range(reader.num_record_batches):
            batches.append(reader.get_batch(place))
            size += batches[-1].nbytes
            check_table(max(size, size * reader.num_record_batches / (place + 1) / 2))
        return pa.Table.from_batches(batches, reader.schema)
