"""How trials are cut from a file. This module imports no library, so --help answers at once."""

from dataclasses import dataclass, field

DEFAULT_EPOCH = (-0.3, 1.0)
DEFAULT_BAND = (0.1, 30.0)  # a higher high-pass would distort slow responses


@dataclass(frozen=True)
class Options:
    """The arguments of ``read_epochs``, which are also the command's options."""

    events: list[str] = field(default_factory=list)
    responses: list[str] = field(default_factory=list)
    not_stimuli: list[str] = field(default_factory=list)
    epoch: list[float] | None = None
    band: list[float | None] | None = None
    channel_types: dict[str, str] = field(default_factory=dict)
    encoding: str | None = None
    decimal: str | None = None

    def __post_init__(self) -> None:
        if self.epoch and (len(self.epoch) != 2 or self.epoch[0] >= self.epoch[1]):
            raise ValueError("--epoch takes the start and then the end, such as -0.3 and 1.")
        edges = [edge for edge in self.band or () if edge is not None]
        if self.band and (len(self.band) != 2 or edges != sorted(set(edges))):
            raise ValueError("--filter takes the lower edge and then the upper, such as 1 and 30.")
        if self.decimal not in (None, "point", "comma"):
            raise ValueError(f"--decimal must be 'point' or 'comma', but is {self.decimal!r}.")
