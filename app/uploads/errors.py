"""What can be wrong with an uploaded file, besides what is refused by a field's name."""


class UploadTooLarge(Exception):
    """The file is over one of the service's limits. The message names the setting."""
