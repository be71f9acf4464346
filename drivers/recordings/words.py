"""The words and units by which headings mark time, counters and the sample rate."""

import re
import unicodedata

_SECONDS = {
    r"s|secs?|seconds?|sek|sekunden?|secondes?|segundos?|secondi|秒|с": 1.0,
    r"ms|msecs?|millis|millisec(ond)?s?|millisekunden|мс": 1e-3,
    # The last three are what a wrong code page makes of the micro sign.
    r"[uμ]s|[uμ]secs?|micros|microsec(ond)?s?|mikrosekunden|мкс|æs|\?s|aμs": 1e-6,
    r"ns|nsecs?|nanos|nanosec(ond)?s?": 1e-9,
    r"ps": 1e-12,
    r"min|mins|minutes?": 60.0,
    r"h|hrs?|hours?": 3600.0,
}
_TIME = (
    r"t|ts|time|times|timestamps?|datetime|elapsed|epoch|utc|zeit|zeitstempel|uhrzeit|messzeit|temps"
    r"|tiempo|tempo|tijd|tid|aika|czas|cas|zaman|ido|horodatage|heure|hora|время|时间|時間|時刻|시간"
)
_TIME_COMPANIONS = (
    r"\d+|x|rel|relative|abs|absolute|unix|date|stamp|sample|in|en|since|start|local|pc|host|gps"
    r"|system|value|values|axis|vector|vec|of|day|and|device|log|measurement|record|offset|iso"
)
_COUNTER = (
    r"index|idx|n|no|nr|num|number|#|sample|samples|sequence|seq|counter|row|record|scan|point"
    r"|points|sample ?(no|nr|num|number|index|#|count|id)|scan (no|number|#)|unnamed:? 0|i|k|id"
)
_UNIT = (
    r"[kmuμn]?(v|a|w|g|pa|n|nm|hz|volts?|amps?|amperes?)|m/s\^?2?|mm/s|rpm|1/min|°?[cf]|deg ?c?|%"
    r"|bar|db|dbv|counts?|value|sequence|ts|rn|-|newtons?|lsb|adc"
)
_CHANNEL = (
    r"(ch|chan|channel|kanal|ai)[ _]?([a-h]|\d+)|[iuv][ _]?([abcuvwrst]|l?\d)|[abc]|current( \w)?"
)
_BRACKETS = re.compile(r"(.*?) ?[(\[{（] ?([^()\[\]{}]*?) ?[)\]}）]")


def plain(text: str) -> str:
    """Lower case without accents, and with one spelling of each sign."""
    letters = unicodedata.normalize("NFKD", text.strip())
    return unicodedata.normalize("NFC", re.sub("[\u0300-\u036f]", "", letters)).lower()


def seconds_in(unit: str) -> float | None:
    word = plain(unit).strip("()[]{}. ")
    return next((s for pattern, s in _SECONDS.items() if re.fullmatch(pattern, word)), None)


def is_unit(text: str) -> bool:
    name, bracketed = split_unit(text)
    return bool((bracketed and not name) or seconds_in(text) or re.fullmatch(_UNIT, plain(text)))


def split_unit(heading: str) -> tuple[str, str]:
    """("Ia", "A") from "Ia (A)" or "Ia [A]"."""
    match = _BRACKETS.fullmatch(heading) if len(heading) < 200 else None
    return (match[1], match[2]) if match else (heading, "")


def _words(heading: str) -> list[str]:
    return re.findall(r"[^\W\d_]+|\d+", plain(re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", heading)))


def names_time(heading: str) -> bool:
    """True of "Time (ms)", "1-Time", "t_us" and "Seconds", but not of "Rise time" or "T1"."""
    name, unit = split_unit(heading)
    words = _words(name)
    if "t" in words and (any(w.isdigit() for w in words) or (unit and not seconds_in(unit))):
        return False  # a temperature or a torque
    rest = [word for word in words if not re.fullmatch(f"{_TIME}|{_TIME_COMPANIONS}", word)]
    if words == ["x", "value"] or any(re.fullmatch(_TIME, word) for word in words):
        return all(seconds_in(word) for word in rest)
    return len(rest) == 1 and bool(seconds_in(rest[0])) and not re.search(r"\d", name)


def mentions_time(heading: str) -> bool:
    marks = f"{_TIME}|tout|x"
    return any(re.fullmatch(marks, word) for word in _words(heading))


def names_channel(heading: str) -> bool:
    return bool(re.fullmatch(_CHANNEL, plain(split_unit(heading)[0])))


def names_counter(heading: str) -> bool:
    return bool(re.fullmatch(_COUNTER, plain(heading).replace("_", " ").strip(". ")))


def time_unit_s(heading: str) -> float | None:
    """The unit in "Time (ms)", "time_ms" or "t/ms"."""
    name, unit = split_unit(heading)
    if unit:
        return seconds_in(unit.removeprefix("in "))
    return next(filter(None, map(seconds_in, reversed(_words(name)))), None)


_RATE = (
    r"(actual|effective|daq|adc)?(sampl(e|es|ing)|scan|acquisition|data|log(ging)?)"
    r"(rate|freq|frequency)(perchannel)?|samples(per)?sec(ond)?|fs|sr|srate|sps|fsample|rate"
    r"|abtast(rate|frequenz)|messrate|frequencedechantillonnage|frecuenciademuestreo"
)
_INTERVAL = (
    r"(sampl(e|ing)|time|scan|log(ging)?|x)(interval|period|step|increment|delta|inc|incr)"
    r"|interval|increment|delta[xt]|dt|δt|tinterval|tinc|hresolution|sampl(e|ing)time|wfincrement"
    r"|abtast(intervall|zeit)|intervall|periodedechantillonnage"
)


def rate_key(heading: str) -> tuple[str, str] | None:
    """("rate" or "interval", the unit written with it) if a setting's name gives the rate."""
    name, unit = split_unit(heading.strip(" :="))
    words = _words(name)
    if not unit and len(words) > 1 and (seconds_in(words[-1]) or words[-1].endswith("hz")):
        unit = re.split(r"[\W_]+", name)[-1][-len(words[-1]) :]
        words = words[:-2] if words[-2] == "in" else words[:-1]
    for kind, pattern in (("rate", _RATE), ("interval", _INTERVAL)):
        if re.fullmatch(pattern, "".join(words)):
            return kind, unit
    return ("rate", "") if re.fullmatch(_RATE, "".join(_words(name))) else None


def stated_rate_hz(kind: str, value: float, unit: str) -> float | None:
    """None when the value or the unit makes no sense for that kind of setting."""
    if not 0 < value < float("inf"):
        return None
    hertz = re.fullmatch(r"([kKMGm]?)(?i:hz|sps|s(a|amples?)?/s(ec)?|1/s)?", unit.replace(" ", ""))
    if hertz and unit not in ("", "m"):
        return value * {"": 1, "k": 1e3, "K": 1e3, "M": 1e6, "G": 1e9, "m": 1e-3}[hertz[1]]
    if seconds := seconds_in(re.sub(r"(?i)/(sample|pt|point|sa)$", "", unit)):
        return 1 / (value * seconds)
    if unit:
        return None
    return value if kind == "rate" else 1 / value
