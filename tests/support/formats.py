"""For comparing what a release reads with what an earlier one stored."""


def holds_all_of(whole, part):
    """A later release may add keys."""
    if isinstance(part, dict):
        return all(key in whole and holds_all_of(whole[key], value) for key, value in part.items())
    if isinstance(part, list):
        return len(whole) == len(part) and all(map(holds_all_of, whole, part))
    return whole == part
