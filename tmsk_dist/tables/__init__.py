"""The one reader for CSV-like files as people save them, and the CSV writer."""

from tmsk_dist.tables.decoding import read_text
from tmsk_dist.tables.reader import read_table
from tmsk_dist.tables.table import Table
from tmsk_dist.tables.toml import read_toml
from tmsk_dist.tables.writer import write_table

__all__ = ["Table", "read_table", "read_text", "read_toml", "write_table"]
