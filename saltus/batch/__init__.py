"""Many trades on one underlying, valued together. A ladder of prices and a risk run both start here."""
