"""The life table, and the values that are computed from it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd

from mortbench.actuarial import closure as closures
from mortbench.actuarial import conversion
from mortbench.actuarial.closure import Closure
from mortbench.actuarial.conversion import Assumption, InfantRule, check_choice
from mortbench.arrays import Array, ratio
from mortbench.errors import MortbenchError

RADIX = 100_000


@dataclass(frozen=True, eq=False, repr=False)
class LifeTable:
    """A table by single years of age, or a stack of them with one row for each sample path.

    Each value is a number for one table and an array for a stack. Payments within a year assume that deaths are spread
    evenly over it. A table whose last q is below 1 is truncated, and gives only values whose term ends within it.
    """

    first_age: int
    q: Array
    share_lived: Array

    @classmethod
    def from_rates(
        cls,
        rates: Any,
        first_age: int | None = None,
        *,
        sex: str = "total",
        assumption: Assumption = "constant_force",
        infant: InfantRule | None = "andreev_kingkade",
        closure: Closure | None = "kannisto",
        last_age: int | None = None,
        open_rate: Any = None,
    ) -> LifeTable:
        """Build from central death rates: a Series indexed by age, or an array with ages last and `first_age`.

        `open_rate` is the rate of all later ages together, such as 85+. It sets the level of Kannisto's curve.
        """
        conversion.require(rates, "m")
        check_choice("closure", closure, (*closures.LAST_AGES, None))
        m, first_age = _by_age(rates, first_age)
        if closure == "kannisto":
            m = m[..., : max(closures.KANNISTO_FROM - first_age, 5)]
        _require_known(m, first_age)
        top = first_age + m.shape[-1] - 1
        end = top if closure is None else _end(top, last_age, closure)
        if closure == "kannisto":
            tail = closures.kannisto(m, first_age, end)
            if open_rate is not None and top + 1 < closures.KANNISTO_FROM:
                tail = closures.matched(tail, np.asarray(open_rate, dtype=float))
            m = np.concatenate([m, tail], axis=-1)
        elif closure == "open":
            if np.any(m[..., -1] == 0):
                raise MortbenchError(f"The rate of the open age group {top}+ is zero, so nobody would ever die.")
            m = np.concatenate([m, np.repeat(m[..., -1:], end - top, axis=-1)], axis=-1)
        q, share = conversion.m_to_q(m, assumption), conversion.share_lived(m, assumption)
        if first_age == 0 and infant is not None:
            share[..., 0] = conversion.infant_share(m[..., 0], sex, infant)
            q[..., 0] = np.minimum(m[..., 0] / (1 + (1 - share[..., 0]) * m[..., 0]), 1.0)
        if closure == "linear":
            return cls(first_age, q, share)._closed_linearly(end)
        if closure == "open":
            tail = m[..., top - first_age :]
            q[..., top - first_age :] = conversion.m_to_q(tail)
            share[..., top - first_age :] = conversion.share_lived(tail, "constant_force")
        if closure is not None:
            q[..., -1], share[..., -1] = 1.0, np.minimum(1 / m[..., -1], np.inf if closure == "open" else 0.5)
        return cls(first_age, q, share)

    @classmethod
    def from_probabilities(cls, q: Any, first_age: int | None = None, *, last_age: int | None = None) -> LifeTable:
        """Build from probabilities of death, as they are. With `last_age`, close the table linearly at that age."""
        conversion.require(q, "q")
        values, first_age = _by_age(q, first_age)
        _require_known(values, first_age)
        table = cls(first_age, values, np.full(values.shape, 0.5))
        return table if last_age is None else table._closed_linearly(_end(table.last_age, last_age, "linear"))

    @classmethod
    def from_survivors(cls, survivors: Any, first_age: int | None = None) -> LifeTable:
        """Build from l(x). Nobody outlives the last age."""
        alive, first_age = _by_age(survivors, first_age)
        _require_known(alive, first_age)
        if np.any(np.diff(alive, append=0.0) > 0):
            raise MortbenchError("Survivors must not be negative or rise with age.")
        return cls.from_probabilities(ratio(-np.diff(alive, append=0.0), alive, 1.0), first_age)

    def __repr__(self) -> str:
        paths = f", {len(self.q)} paths" if self.q.ndim > 1 else ""
        return f"LifeTable(ages {self.first_age}-{self.last_age}{', truncated' if self.truncated else ''}{paths})"

    @property
    def last_age(self) -> int:
        return self.first_age + int(self.q.shape[-1]) - 1

    @property
    def truncated(self) -> bool:
        return bool(np.any(self.q[..., -1] < 1))

    def to_frame(self) -> pd.DataFrame:
        """Return the usual columns. A truncated table calls its last one `e_to_<age>` instead of `e`."""
        if self.q.ndim > 1:
            raise MortbenchError("A stack of sample paths has no single frame. Take the table of the central forecast.")
        alive = RADIX * self._alive(self.first_age)[:-1]
        lived = alive * (1 - (1 - self.share_lived) * self.q)
        ahead = lived[::-1].cumsum()[::-1]
        columns = {
            "m": ratio(alive * self.q, lived),
            "q": self.q,
            "l": alive,
            "d": alive * self.q,
            "L": lived,
            "T": ahead,
        }
        columns[f"e_to_{self.last_age + 1}" if self.truncated else "e"] = ratio(ahead, alive)
        return pd.DataFrame(columns, index=pd.RangeIndex(self.first_age, self.last_age + 1, name="age"))

    def survival(self, age: int, years: float) -> Any:
        """The chance that a life aged `age` is alive `years` later."""
        return self._survival(age, np.array([self._term(age, years, 0, 0)]))[..., 0][()]

    def expectancy(self, age: int, *, term: int | None = None, curtate: bool = False) -> Any:
        """Years still to live, within `term` if given. The curtate expectancy counts whole years only."""
        years = round(self._term(age, term, 0, 1))
        if curtate:
            return self._survival(age, np.arange(1.0, years + 1)).sum(axis=-1)
        ages = slice(int(age) - self.first_age, int(age) - self.first_age + years)
        # Under the open closure, the last age holds all later years too.
        share = np.minimum(self.share_lived[..., ages], np.inf if term is None else 1.0)
        return (self._alive(age)[..., : share.shape[-1]] * (1 - (1 - share) * self.q[..., ages])).sum(axis=-1)

    def annuity(
        self,
        age: int,
        interest: float,
        *,
        timing: Literal["due", "immediate"] = "due",
        frequency: int = 1,
        deferral: float = 0,
        term: float | None = None,
        inflation: float = 0.0,
    ) -> Any:
        """The present value of 1 a year in `frequency` instalments, indexed to `inflation` from today."""
        check_choice("timing", timing, ("due", "immediate"))
        edges = self._periods(age, term, deferral, frequency)
        times = edges[:-1] if timing == "due" else edges[1:]
        return self._survival(age, times) @ _discount(interest, inflation) ** times / frequency

    def insurance(
        self,
        age: int,
        interest: float,
        *,
        frequency: int = 1,
        deferral: float = 0,
        term: float | None = None,
        inflation: float = 0.0,
    ) -> Any:
        """The present value of 1 paid at the end of the period of death: for the whole of life, or within `term`."""
        edges = self._periods(age, term, deferral, frequency)
        return -np.diff(self._survival(age, edges)) @ _discount(interest, inflation) ** edges[1:]

    def pure_endowment(self, age: int, interest: float, *, term: float, inflation: float = 0.0) -> Any:
        """The present value of 1 paid after `term` years to a life that is still alive."""
        return self.survival(age, term) * _discount(interest, inflation) ** term

    def endowment(self, age: int, interest: float, *, term: float, frequency: int = 1, inflation: float = 0.0) -> Any:
        """The present value of 1 paid on death within `term`, or at its end."""
        on_death = self.insurance(age, interest, term=term, frequency=frequency, inflation=inflation)
        return on_death + self.pure_endowment(age, interest, term=term, inflation=inflation)

    def _alive(self, age: int) -> Array:
        """Return the chance of reaching each later age from this one."""
        q = self.q[..., int(age) - self.first_age :]
        return np.concatenate([np.ones_like(q[..., :1]), np.cumprod(1 - q, axis=-1)], axis=-1)

    def _closed_linearly(self, last_age: int) -> LifeTable:
        tail = closures.linear(self.q[..., -1], last_age - self.last_age)
        share = np.concatenate([self.share_lived, np.full(tail.shape, 0.5)], axis=-1)
        return LifeTable(self.first_age, np.concatenate([self.q, tail], axis=-1), share)

    def _survival(self, age: int, times: Array) -> Array:
        q = self.q[..., int(age) - self.first_age :]
        times = np.minimum(times, q.shape[-1])
        whole = np.minimum(times.astype(int), q.shape[-1] - 1)
        return self._alive(age)[..., whole] * (1 - (times - whole) * q[..., whole])

    def _periods(self, age: int, term: float | None, deferral: float, frequency: int) -> Array:
        if not 1 <= frequency <= 366 or frequency != int(frequency):
            raise MortbenchError(f"The frequency must be a whole number of payments a year, 1 to 366, not {frequency}.")
        years = min(self._term(age, term, deferral, frequency), self.last_age + 1 - age)
        return deferral + np.arange(round(years * frequency) + 1) / frequency

    def _term(self, age: int, term: float | None, deferral: float, frequency: int) -> float:
        """Check a request, and return its term in years. A frequency of 0 allows any term."""
        if not self.first_age <= age <= self.last_age or age != int(age):
            raise MortbenchError(
                f"Age {age} is not in the table, which has whole ages {self.first_age}-{self.last_age}."
            )
        if np.all(np.any(self.q[..., : int(age) - self.first_age] == 1, axis=-1)):
            raise MortbenchError(f"Nobody in the table reaches age {age}.")
        for name, value in (("term", term or 0), ("deferral", deferral)):
            if not 0 <= value < np.inf:
                raise MortbenchError(f"The {name} must be zero or more years, not {value}.")
        if term is not None and abs(term * frequency - round(term * frequency)) > 1e-9:
            raise MortbenchError(f"A term of {term} years is not a whole number of periods at {frequency} a year.")
        left = self.last_age + 1 - age
        if self.truncated and (term is None or deferral + term > left):
            raise MortbenchError(
                f"The table is truncated at age {self.last_age + 1}. Close it, or give a term of up to {left} years."
            )
        return left if term is None else term


def _by_age(values: Any, first_age: int | None) -> tuple[Array, int]:
    if isinstance(values, pd.DataFrame):
        raise MortbenchError("A life table needs one year or cohort: pass one column of the DataFrame.")
    if isinstance(values, pd.Series) and first_age is None:
        values = values.sort_index()
        if values.index.dtype.kind not in "iu" or np.any(np.diff(values.index) != 1):
            raise MortbenchError("A life table needs a Series indexed by consecutive whole ages.")
        first_age = int(values.index[0]) if len(values) else 0
    array = np.array(values, dtype=float, ndmin=1)
    if first_age is None or not array.size:
        raise MortbenchError("A life table needs values and their ages: a Series indexed by age, or `first_age`.")
    return array, int(first_age)


def _require_known(values: Array, first_age: int) -> None:
    if not np.isfinite(values).all():
        age = first_age + np.argwhere(~np.isfinite(values))[:, -1].min()
        raise MortbenchError(f"The table has no value at age {age}. End it before that age, or use fitted rates.")


def _end(top: int, last_age: int | None, closure: str) -> int:
    end = max(closures.LAST_AGES[closure], top + 1) if last_age is None else last_age
    if not top < end <= 200:
        raise MortbenchError(
            f"The last age must be above the given ages, which reach {top}, and at most 200, not {end}."
        )
    return end


def _discount(interest: float, inflation: float) -> float:
    for name, value in (("Interest", interest), ("Inflation", inflation)):
        if not -1 < value < 1:
            raise MortbenchError(f"{name} of {value:.0%} is not between -100% and 100%. Write 3% as 0.03.")
    return (1 + inflation) / (1 + interest)
