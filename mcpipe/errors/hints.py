"""Parts of messages that help a user to find their mistake."""

from collections.abc import Iterable, Sequence


def suggest(word: object, choices: Iterable[str]) -> str:
    """The end of a message about an unknown word: the nearest choice, or else all of them."""
    import difflib  # which each job would otherwise wait for

    known = {choice.lower(): choice for choice in choices}
    # A fitted parameter or a summary is easily named without its prefix.
    prefixed = [name for name in known if name.endswith(f"_{word}".lower())]
    if len(prefixed) == 1:
        return f"did you mean '{known[prefixed[0]]}'?"
    if near := difflib.get_close_matches(str(word).lower(), known, n=1):
        return f"did you mean '{known[near[0]]}'?"
    if not known:
        return "there are none to choose from"
    names = list(known.values())
    return "choose from " + ", ".join(names[:30]) + (", ..." if len(names) > 30 else "")


def shown(value: object) -> str:
    """A user's value, short enough for a message."""
    text = "nothing" if value is None else repr(value)
    return text if len(text) <= 60 else text[:57] + "..."


def in_words(items: Sequence[str], most: int | None = None, last: str = "and") -> str:
    """Join items as in "a, b and c". Any beyond the first `most` are counted: "a, b and 3 more"."""
    if most and len(items) > most:
        items = [*items[:most], f"{len(items) - most:,} more"]
    return f"{', '.join(items[:-1])} {last} {items[-1]}" if len(items) > 1 else "".join(items)
