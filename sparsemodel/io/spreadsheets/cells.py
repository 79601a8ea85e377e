"""The spellings of one cell: a gap, a number with either decimal mark, or a date."""

import re
import unicodedata

ERRORS = ("#n/a", "#div/0!", "#value!", "#ref!", "#name?", "#num!", "#null!")
GAPS = frozenset(("", "na", "n/a", "n.a.", "nan", "-nan", "nat", "<na>", "null", "none", "-", "--", ".", "..", "?"))
GAPS |= {"–", "—", *ERRORS, *("*" * count for count in range(1, 21))}
TRUTHS = {"true": 1.0, "false": 0.0}
UNITS = "$€£¥₹%"


def _grammar(decimal: str, group: str) -> re.Pattern[str]:
    whole = rf"\d+|[1-9]\d{{0,2}}(?:[{group} '’]\d{{3}})+|[1-9]\d?(?:[{group}]\d\d)+[{group}]\d{{3}}"
    return re.compile(rf"[+-]?(?:(?:{whole})(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][+-]?\d+|[dD][+-]\d+)?")


NUMBER = {".": _grammar(".", ","), ",": _grammar(",", ".")}
_TO_PLAIN = {".": str.maketrans("dD", "ee", ", '’"), ",": str.maketrans(",dD", ".ee", ". '’")}
_NO_UNITS = str.maketrans("", "", UNITS)

_MONTH_NAMES = (
    "january januar janvier janv enero ene jänner",
    "february februar février févr febrero",
    "march märz mär mrz mars marzo",
    "april avril avr abril abr",
    "may mai mayo",
    "june juni juin junio",
    "july juli juillet juil julio",
    "august août agosto ago",
    "september sept septembre septiembre",
    "october oktober okt octobre octubre",
    "november novembre noviembre",
    "december dezember dez décembre déc diciembre dic",
)
MONTHS = {word: i for i, names in enumerate(_MONTH_NAMES, 1) for word in (names[:3], *names.split())}
_DAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_FILLERS = {*_DAYS, *(day[:3] for day in _DAYS), "st", "nd", "rd", "th", "of", "de", "m", "年", "月", "日"}
_CLOCK = re.compile(
    r"(?:T|\s)(\d{1,2}):(\d\d)(?::(\d\d(?:[.,]\d+)?))?\s*(?:([ap])\.?m\.?)?\s*(?:Z|UTC|GMT)?([+-]\d\d(?::?\d\d)?)?$",
    re.I,
)


def tidy(cell: str) -> str:
    return (cell if cell.isascii() else unicodedata.normalize("NFKC", cell).replace("−", "-")).strip()


def key(name: str) -> str:
    """What is left of a name without its letter case, stray spaces and comment mark."""
    return " ".join(tidy(name).casefold().lstrip("#% ").split()) or name.strip()


def is_gap(cell: str) -> bool:
    return tidy(cell).lower() in GAPS


def bare(cell: str) -> str:
    """A tidy cell without its currency or percent sign, and with an accountant's minus in front."""
    if cell[:1].isdigit() and cell[-1].isdigit():
        return cell
    cell = cell.translate(_NO_UNITS).strip().replace("–", "-")
    if cell[:1] == "(" and cell[-1] == ")":
        return "-" + cell[1:-1].strip()
    return "-" + cell[:-1] if cell[-1:] == "-" else cell


def value_of(cell: str, decimal: str) -> float:
    """Of a bare cell that matches `NUMBER[decimal]`."""
    return float(cell.translate(_TO_PLAIN[decimal]))


def is_number(cell: str) -> bool:
    cell = bare(tidy(cell))
    return bool(NUMBER["."].fullmatch(cell) or NUMBER[","].fullmatch(cell)) or cell.lower().lstrip("+-") in _ENDLESS


_ENDLESS = ("inf", "infinity")


def split_clock(cell: str) -> tuple[str, str]:
    """The day as it is spelled, and the time of day as ISO 8601 appends it."""
    if ":" not in cell or not (found := _CLOCK.search(cell)):
        return cell, ""
    hour, minute, second, half, zone = found.groups("")
    hours = int(hour) % 12 + 12 * (half in "pP") if half else int(hour)
    return cell[: found.start()], f"T{hours:02}:{minute}:{second.replace(',', '.') or '00'}{zone}"


def day_parts(day: str) -> tuple[list[str], int | None] | None:
    """The numbers in a date, and its month if a name or a quarter gives that. None if it is no date."""
    day = day.lower()
    if len(day) > 40 or re.search(r"[^\w\s,./'-]", day):
        return None
    if quarter := re.fullmatch(r"(\d{4})[ /-]?q([1-4])|q([1-4])[ /-]?(\d{4})", day):
        return [quarter[1] or quarter[4]], 3 * int(quarter[2] or quarter[3]) - 2
    numbers = re.findall(r"[0-9]+", day)
    words = [word for word in re.findall(r"[^\W\d]+", day) if word not in _FILLERS]
    if any(len(number) not in (1, 2, 4) for number in numbers):
        return None
    if len(words) == 1 and words[0] in MONTHS and len(numbers) in (1, 2):
        return numbers, MONTHS[words[0]]
    whole = re.fullmatch(r"\D*\d+([./-]) ?\d+\1 ?\d+\D*|\d+年\d+月\d+日", day)
    monthly = re.fullmatch(r"\d{4}[-/m年]\d\d?月?|\d\d?[-/]\d{4}", day)
    return (numbers, None) if not words and (whole or monthly) else None


def is_date(cell: str) -> bool:
    return day_parts(split_clock(tidy(cell))[0]) is not None


def is_value(cell: str) -> bool:
    return is_number(cell) or is_date(cell)
