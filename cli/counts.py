"""Numbers as flags take them."""

from argparse import ArgumentTypeError
from collections.abc import Callable


def whole(least: int, most: int) -> Callable[[str], int]:
    def whole_number(text: str) -> int:
        number = int(text) if text.lstrip("-").isdecimal() else float(text)
        if not (least <= number <= most and number == int(number)):
            raise ArgumentTypeError(f"{text} is not a whole number from {least} to {most}")
        return int(number)

    return whole_number


count = whole(0, 2**53)
