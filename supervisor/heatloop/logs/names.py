"""What the name of a column says about its role and its unit."""

import re
import unicodedata


def word_set(text: str) -> frozenset[str]:
    return frozenset(text.split())


# What a person reads for the columns that the flags call input and output.
ROLES = {"input": "heater output", "output": "temperature"}

TIME = word_set(
    "time times timestamp timestamps datetime date stamp elapsed epoch unixtime uptime runtime millis "
    "micros seconds secs sec minutes hours hh clock ts zeit zeitstempel uhrzeit datum temps heure horodatage "
    "tiempo hora fecha tempo tijd tid czas время дата 时间 時間 時刻 日時 시간"
)
COUNTER = word_set(
    "index idx no nr n k i id row sample samples record scan sweep count counter number seq table"
)
TEMPERATURE = word_set(
    "temp temperature temperatures temperatur temperatura temperatuur tmp pv istwert thermocouple "
    "thermistor teplota температура 温度 溫度 온도"
)
MEASUREMENT = word_set("t y tc rtd measured measurement actual process sensor probe ist bt")
DRIVE = word_set(
    "heater heat heating hea power powers pwm duty mv op cv co ssr relay valve burner drive actuator "
    "manipulated heizung heizleistung leistung stellgrad stellgrosse stellwert puissance chauffage potencia "
    "potenza vermogen мощность нагреватель 功率 加热 出力 ヒーター 출력"
)
EFFORT = word_set("u q p x input output out control voltage volts")
SETPOINT = word_set(
    "setpoint sp sv set setp target targets ref reference soll sollwert consigne consigna уставка 设定 設定"
)
BYSTANDER = SETPOINT | word_set(
    "ambient amb ext external outside outdoor environment env cj cjc junction cpu sim simulated model "
    "predicted error err limit alarm fault umgebung aussen ambiente ambiante fan humidity pressure"
)
_KNOWN = TIME | TEMPERATURE | DRIVE | SETPOINT
# These stand inside longer words, in languages that compound them or write no spaces.
_STEMS = re.compile(
    r"temperatur(?:e|a)?|leistung|sollwert|setpoint|umgebung|aussen|^soll|时间|時間|温度|功率|加热|出力|设定|設定"
)

SECONDS = {"ns": 1e-9, "us": 1e-6, "ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0, "d": 86400.0}
_SPELLINGS = {
    "ns": "ns nsec nanos nanoseconds",
    "us": "us μs usec μsec micros microseconds",
    "ms": "ms msec msecs millis millisec millisecs millisecond milliseconds millitm мс",
    "s": "s sec secs second seconds sek sekunden seg segundos secondes сек 秒",
    "min": "min mins minute minutes minuten minutos мин 分 分钟",
    "h": "h hr hrs hour hours std stunden heures horas ч 小时",
    "d": "d day days tage",
    "°C": "c oc degc celsius centigrade с",
    "°F": "f of degf fahrenheit",
    "K": "k degk kelvin",
    "%": "% percent pct perc prozent",
    "W": "w watt watts",
    "kW": "kw",
    "V": "v volt volts",
    "A": "a amp amps",
    "mA": "ma",
}
_UNITS = {spelling: unit for unit, spellings in _SPELLINGS.items() for spelling in spellings.split()}
TEMPERATURE_UNITS = ("°C", "°F", "K")
_BRACKETED = re.compile(r"[(\[{<]([^()\[\]{}<>]*)[)\]}>]")
_FACTOR = re.compile(r"[ _]*(?:(?<![a-z])x|[×*/]) ?\d+(?=[)\]]?$)")  # as in `temp_F_x10`
# A degree sign, also as a wrong code page leaves it.
_DEGREES = re.compile(r"(?:deg(?:rees?)?\.?|grad|â?[°º˚∘*?\ufffdø]+)[\s_]*(?=[cfkс])")


def tidy(text: str, longest: int = 200) -> str:
    """One spelling for text that looks the same, without control characters or a comment mark."""
    text = unicodedata.normalize("NFKC", text[:longest].replace("º", "°").replace("˚", "°"))
    return " ".join("".join(each if each.isprintable() else " " for each in text).split()).strip("'\"")


def words(name: str) -> list[str]:
    """The words and numbers of a name, in lower case and without accents or a unit in brackets."""
    bare = _BRACKETED.sub(lambda found: " " if known_unit(found[1]) else f" {found[1]} ", name)
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", bare).casefold()
    plain = re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFD", spaced))
    split = _STEMS.sub(r" \g<0> ", unicodedata.normalize("NFC", plain))
    return re.findall(r"\d+|[^\W\d_]+", split)


def is_familiar(name: str) -> bool:
    return not _KNOWN.isdisjoint(words(name))


def known_unit(text: str) -> str:
    """The usual spelling of a unit, or nothing if the text is not one."""
    return _UNITS.get(_DEGREES.sub("", tidy(text).casefold().strip("()[]{}<> .").removeprefix("in ")), "")


def without_unit(name: str) -> str:
    return _BRACKETED.sub("", name).strip()


def unit_of(name: str) -> str:
    """The unit in `Time (ms)`, `temp_f`, `Temperature °F`, `t/min` and the like."""
    if (factor := _FACTOR.search(name)) and (
        unit := unit_of(name.replace(factor[0], ""))
    ) in TEMPERATURE_UNITS:
        return unit
    bracketed = _BRACKETED.findall(name)
    for text in reversed(bracketed):
        if unit := known_unit(text) or known_unit(re.split(r"[,;]", text)[-1]):
            return unit
    if signed := re.search(rf"{_DEGREES.pattern}([cfkс])\b", without_unit(name).casefold()):
        return known_unit(signed[1])
    if "%" in name:
        return "%"
    parts = words(name)
    if TIME.intersection(parts) or parts[:1] == ["t"] or len(parts) == 1:
        units = [_UNITS.get(part, "") for part in parts if len(parts) > 1 or len(part) > 1]
        if unit := next((each for each in units if each in SECONDS), ""):
            # T_min and T_h are temperatures.
            return "" if name.startswith("T") and parts[0] == "t" else unit
    return _trailing_unit(name, parts)


def _trailing_unit(name: str, parts: list[str]) -> str:
    last = parts[-1] if parts else ""
    if glued := re.fullmatch("temp([cfk])", last):
        return _UNITS[glued[1]]
    unit = _UNITS.get(last, "")
    if len(last) > 1:
        return "" if unit in SECONDS else unit
    # A single letter may as well be a label: Heater A, Zone F, Type K.
    if unit in TEMPERATURE_UNITS and len(parts) > 1:
        labelled = parts[-2] in (
            "type",
            "typ",
            "zone",
            "channel",
            "ch",
            "sensor",
            "probe",
            "tc",
            "thermocouple",
        )
        return "" if labelled else unit
    return unit if unit in ("W", "V") and len(parts) > 1 and name[-2:-1] in "_/ " else ""
