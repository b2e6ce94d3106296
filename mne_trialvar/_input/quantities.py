"""Arguments in the channels' own units, which differ between channel types."""

from collections.abc import Iterable, Mapping
from typing import Any

from .arguments import check_choice, check_number


def by_channel_type(name: str, value: Any, types: Iterable[str]) -> dict[str, float]:
    """Read None, a number for the only channel type, or a dict of numbers by type."""
    kinds = sorted(set(types))
    if value is None:
        return {}
    if not isinstance(value, Mapping):
        if len(kinds) > 1:
            raise ValueError(
                f"{name} is one value, but the channel types {kinds} differ in their units. Give "
                f"a dict by type, such as {{{kinds[0]!r}: {value!r}}}."
            )
        value = {kinds[0]: value}
    for kind, number in value.items():
        check_choice(f"In {name}, type", kind, kinds)
        check_number(name, number, minimum=0)
    return {kind: float(number) for kind, number in value.items()}
