"""What the notebooks need, and what runs them."""

from tvlib.book.claims import claim, record
from tvlib.book.output import table

__all__ = ["claim", "record", "table"]
