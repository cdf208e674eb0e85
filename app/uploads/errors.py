"""What can be wrong with an uploaded file, besides what the library refuses."""


class UploadTooLarge(Exception):
    """The file is over one of the service's limits. The message names the setting."""


class BadCell(ValueError):
    """A cell cannot be read. The message is written to follow the cell's text, as in "'x' is not a number"."""
