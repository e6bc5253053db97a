"""Dates with a zone, and periods, as NumPy's times with a note of what those cannot hold."""

import datetime
import re
from typing import Any, NamedTuple

import numpy as np

UNITS = {"s": "seconds", "ms": "milliseconds", "us": "microseconds", "ns": "nanoseconds"}  # all that pandas has


class Calendar(NamedTuple):
    zone: str = ""  # the times are then in UTC
    period: str = ""  # such as "Q-DEC"; the times are then the periods' starts

    def labels(self, times: np.ndarray) -> Any:
        """As they were given."""
        if not any(self):
            return times
        import pandas as pd

        index = pd.DatetimeIndex(times)
        return index.to_period(self.period) if self.period else index.tz_localize("UTC").tz_convert(self.zone)


def as_times(labels: Any) -> tuple[np.ndarray, Calendar]:
    """Labels that are no times come back as a plain array."""
    dtype = getattr(labels, "dtype", None)
    if isinstance(dtype, np.dtype) and dtype.kind != "O":
        return _in_known_unit(np.asarray(labels)), Calendar()
    import pandas as pd

    index = pd.Index(labels)
    if index.dtype.kind in "OMm" and not isinstance(index, pd.DatetimeIndex | pd.PeriodIndex):  # such as Arrow's
        index = pd.Index(index.tolist(), tupleize_cols=False)
    if isinstance(index, pd.PeriodIndex):
        unit = index.freqstr if index.freqstr in UNITS else "s"
        period = str(index.dtype).removeprefix("period[").removesuffix("]")
        return index.asfreq(unit, "start").asi8.view(f"M8[{unit}]"), Calendar(period=period)
    if isinstance(index, pd.DatetimeIndex) and index.tz is not None and not index.hasnans:
        return index.tz_convert(None).to_numpy(), Calendar(zone=_zone_name(index[0]))
    if index.inferred_type in ("date", "datetime") and not index.hasnans:
        if all(getattr(label, "tzinfo", None) for label in index):  # of several zones, or too distant for pandas 2
            in_utc = [label.astimezone(datetime.UTC).replace(tzinfo=None) for label in index]
            zone = _zone_name(index[0]) if len({label.tzinfo for label in index}) == 1 else "UTC"
            return np.array(in_utc, "M8[us]"), Calendar(zone=zone)
        return index.to_numpy().astype("M8[s]" if index.inferred_type == "date" else "M8[us]"), Calendar()
    return index.to_numpy(), Calendar()


def unit_of(times: np.ndarray) -> str:
    return np.datetime_data(times.dtype)[0]


def nanoseconds(times: np.ndarray) -> list[int]:
    """In Python's integers, since 64 bits of them span only the years 1678 to 2261."""
    tick = int(np.timedelta64(1, unit_of(times)) // np.timedelta64(1, "ns"))  # type: ignore[call-overload]
    return [tick * count for count in times.astype(np.int64).tolist()]


def fits_nanoseconds(times: np.ndarray) -> bool:
    return max(map(abs, nanoseconds(times[[times.argmin(), times.argmax()]]))) < 2**63


def _in_known_unit(values: np.ndarray) -> np.ndarray:
    if values.dtype.kind not in "Mm":
        return values
    unit = unit_of(values)
    return values.astype(f"{values.dtype.kind}8[{unit if unit in UNITS else 'ns' if unit.endswith('s') else 's'}]")


def _zone_name(time: datetime.datetime) -> str:
    """One that pandas reads back. A zone without a name gives its offset."""
    if name := getattr(time.tzinfo, "key", None) or getattr(time.tzinfo, "zone", None):  # zoneinfo's, or pytz's
        return str(name)
    if path := re.fullmatch(r"tzfile\('(?:.*zoneinfo/)?([^/].*)'\)", repr(time.tzinfo)):  # dateutil's
        return path[1]
    return str(datetime.timezone(time.utcoffset() or datetime.timedelta()))
