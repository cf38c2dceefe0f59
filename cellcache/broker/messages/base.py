"""What all messages share: their numbers, and their place in a round."""

from typing import Annotated, ClassVar

from pydantic import BaseModel, ConfigDict, Field

from cellcache.config.scenario import Id

MAX_NUMBER = 2**53  # exact in every JSON reader
Number = Annotated[int, Field(ge=0, le=MAX_NUMBER)]
Bytes = Annotated[int, Field(ge=0, le=2**62)]
FileSize = Annotated[int, Field(ge=1, le=2**62)]
Seconds = Annotated[float, Field(ge=0)]
Amount = Annotated[float, Field(ge=0)]


class Record(BaseModel):
    """Unknown fields are ignored, so that a fleet can be upgraded one service at a time."""

    model_config = ConfigDict(frozen=True, extra="ignore", allow_inf_nan=False)


class Message(Record):
    TOPIC: ClassVar[str]
    SENDER: ClassVar[str]
    RETAINED: ClassVar[bool] = False

    round: Number = 0
    """The round that the message belongs to, or the latest that its sender knows."""
    step: Number = 0
    """The step within that round."""


class HelperMessage(Message):
    helper: Id
    """The helper in the topic."""
