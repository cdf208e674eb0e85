"""Results for people: tables, charts, and the pages that hold them."""
