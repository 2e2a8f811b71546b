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


def named(name: str, title: str | None) -> str:
    """Write the name of a loop or a machine with its title, if it has one."""
    return f"{name} ({title})" if title else name


def gain_unit(heater_unit: str) -> str:
    """Return the unit of a proportional gain, for a heater output in this unit, which may not be known."""
    return f"{heater_unit or 'unit'}/K"
