"""What a notebook calls: claims, proofs, parameters, plots and the benchmark."""

from tvlib.book.claims import claim, record
from tvlib.book.output import table

__all__ = ["claim", "record", "table"]
