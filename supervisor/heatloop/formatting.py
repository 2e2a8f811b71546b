"""How values are written for people, on the terminal and in reports."""


def cell_text(value: object) -> str:
    """Write a value for a table: a float with four significant digits, None as a dash, controls as spaces."""
    if isinstance(value, float):
        return f"{value:.0f}" if 1e4 <= abs(value) < 1e9 else f"{value:.4g}"
    return "-" if value is None else "".join(each if each.isprintable() else " " for each in str(value))


def duration_text(seconds: float) -> str:
    """Write a duration as coarsely as an estimate deserves: 40 s, 12 min, 5 h 10 min."""
    if seconds < 100:
        return f"{seconds:.0f} s"
    hours, minutes = divmod(round(seconds / 60), 60)
    return f"{hours} h {minutes} min" if hours else f"{minutes} min"
