"""How values are written for people, on the terminal and in reports."""


def cell_text(value: object) -> str:
    """Floats get four significant digits, None a dash, and control characters a space."""
    if isinstance(value, float):
        return f"{value:.0f}" if 1e4 <= abs(value) < 1e9 else f"{value:.4g}"
    return "-" if value is None else "".join(each if each.isprintable() else " " for each in str(value))
