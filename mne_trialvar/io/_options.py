"""How trials are cut from a file. This module imports no library, so --help answers at once."""

from dataclasses import dataclass, field

Pair = list[float | None]

DEFAULT_EPOCH = (-0.3, 1.0)
DEFAULT_BAND = (0.1, 30.0)  # a higher high-pass would distort slow responses


@dataclass(frozen=True)
class Options:
    """The arguments of ``read_epochs``, which are also the command's options."""

    events: list[str] = field(default_factory=list)
    responses: list[str] = field(default_factory=list)
    not_stimuli: list[str] = field(default_factory=list)
    epoch: list[float] | None = None
    band: Pair | None = None
    baseline: Pair | str | None = "auto"
    channel_types: dict[str, str] = field(default_factory=dict)
    encoding: str | None = None
    decimal: str | None = None

    def __post_init__(self) -> None:
        for pair, usage in (
            (self.epoch, "span= (--epoch) takes the start and then the end, such as -0.3 and 1."),
            (self.band, "band= (--filter) takes the lower edge and then the upper, or None."),
            (self.baseline, "baseline= (--baseline) takes the start and then the end, or None."),
        ):
            if pair not in (None, "auto") and not _is_pair(pair):
                raise ValueError(usage)
        if self.decimal not in (None, "point", "comma"):
            raise ValueError(f"decimal must be 'point' or 'comma', but is {self.decimal!r}.")


def _is_pair(pair: object) -> bool:
    return isinstance(pair, list) and len(pair) == 2 and (None in pair or pair[0] < pair[1])
