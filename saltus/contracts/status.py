"""What has become of a trade."""

from enum import StrEnum, auto


class Status(StrEnum):
    """What has become of a trade, as of the marks' time. One that has ended may still be worth a payment that is due."""

    LIVE = auto()
    KNOCKED_IN = auto()
    KNOCKED_OUT = auto()
    CALLED = auto()
    EXERCISED = auto()
    EXPIRED = auto()

    @property
    def has_ended(self) -> bool:
        return self not in (Status.LIVE, Status.KNOCKED_IN)
