"""The check that ties a number in the book's prose to the computation behind it."""


def quoted(text: str, *values: float) -> None:
    """Fail unless each value rounds to the number in the same place in `text`.

    >>> quoted("1,774 98.0%", 1773.9, 0.98011)
    >>> quoted("2.5", 2.56)
    Traceback (most recent call last):
    AssertionError: The text says 2.5, but the computation gives 2.56.
    """
    for word, value in zip(text.split(), values, strict=True):
        digits = word.replace(",", "").removesuffix("%")
        shown = 100 * value if word.endswith("%") else value
        last_place = 10.0 ** -len(digits.partition(".")[2])
        if not abs(shown - float(digits)) <= 0.500001 * last_place:
            raise AssertionError(f"The text says {word}, but the computation gives {shown:g}.")
