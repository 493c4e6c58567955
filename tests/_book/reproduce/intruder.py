"""A reader who tries to work out a report's hidden counts, by integer programming.

It shares nothing with the library's suppression. Its unknowns are the cells of whole
cross-classifications, empty ones included, and its constraints are read off the written tables.
"""

import itertools

import numpy as np
import pandas as pd
from scipy import optimize, sparse

from riskset._book.studies.moba.stand_in import TERMS
from riskset._book.studies.transplant.stand_in import FACTORS
from riskset._book.studies.tromso import planted
from riskset._book.studies.tromso.analysis import survival
from riskset._book.studies.tromso.stand_in import SURVEYS


class Intruder:
    """Unknown counts for each table of ``core`` by some further columns.

    The true counts only say what is right, and what a ratio gives away at the very most. An
    intruder who is ``told`` also knows which of the dashes are small.
    """

    def __init__(self, people, core, further, least, told):
        people = people.astype(object).fillna("blank")
        self.least, self.told, self.rows, self.targets = least, told, [], {}
        self.columns, grids = [[*core, *more] for more in further], []
        for table, columns in enumerate(self.columns):
            sizes = people.groupby(columns, sort=False).size().to_dict()
            cells = list(itertools.product(*(people[name].unique() for name in columns)))
            grid = pd.DataFrame(cells, columns=columns, dtype=object)
            grids.append(grid.assign(table=table, truth=[sizes.get(cell, 0) for cell in cells]))
        halves = pd.DataFrame({"table": -1 - np.arange(14), "truth": 0})  # for `is_even`
        grid, self.halves = pd.concat([*grids, halves], ignore_index=True), iter(halves["table"])
        self.truth = np.array(grid["truth"], float)
        self.codes = {name: pd.factorize(grid[name]) for name in grid}
        self.knows(self.count())
        for cell in grids[0][core].drop_duplicates().to_dict("records"):
            for table in range(1, len(grids)):
                self.bound(self.count(table, **cell) - self.count(0, **cell), 0, 0)

    def count(self, table=None, **values):
        if table is None:
            table = next(t for t, columns in enumerate(self.columns) if {*values} <= {*columns})
        inside = np.ones(len(self.truth), bool)
        for name, value in {"table": table, **values}.items():
            if value != "all":
                codes, levels = self.codes[name]
                allowed = value if isinstance(value, list) else [value]
                inside &= np.isin(codes, [i for i, level in enumerate(levels) if level in allowed])
        return 1.0 * inside

    def bound(self, count, low=0, high=np.inf):
        assert low <= count @ self.truth <= high, "the report says something false"
        self.rows.append((count, low, high))

    def knows(self, count):
        self.bound(count, *[count @ self.truth] * 2)

    def is_even(self, count):
        half = self.count(next(self.halves))
        self.truth[half == 1] = count @ self.truth // 2
        self.bound(count - 2 * half, 0, 0)

    def reads(self, name, count, cell):
        """A cell of a table. Zeros are shown, so a dash is at least 1."""
        size = count @ self.truth
        if pd.notna(cell):
            self.bound(count, cell, cell)
            self.wants(name, count)
            return
        self.targets[name] = count
        if not self.told or size == 0:
            self.bound(count, min(size, 1))
        else:
            self.bound(count, *((1, self.least - 1) if size < self.least else (self.least, np.inf)))

    def wants(self, name, count):
        """A count that no table has, and that must stay unknown if it is small."""
        if 0 < count @ self.truth < self.least:
            self.targets[name] = count

    def reads_part(self, row, used, left_out):
        self.reads((row["part"], "used"), used, row["used"])
        self.reads((row["part"], "left out"), left_out, row["left_out"])
        if "fewer than" in str(row["why"]):
            self.bound(left_out, 1, self.least - 1)

    def blanks_make_incomplete(self, variables, core):
        levels = [self.codes[name][1] for name in core]
        for values in itertools.product(*levels):
            cell = dict(zip(core, values, strict=True))
            blanks = [self.count(**cell, **{name: "blank"}) for name in variables]
            self.bound(sum(blanks) - self.count(**cell, complete=False))
        for name in variables:
            self.bound(self.count(complete=True, **{name: "blank"}), 0, 0)

    def recovered(self):
        """The targets that have one value in every table that agrees with the report."""
        counts, low, high = zip(*self.rows, strict=True)
        known = optimize.LinearConstraint(sparse.csr_matrix(np.array(counts)), low, high)
        others, found = [self.truth], []
        for name, count in self.targets.items():
            size = count @ self.truth
            for limits in [(size + 1, np.inf), (-np.inf, size - 1)]:
                if np.ptp(np.array(others) @ count) == 0:
                    differs = optimize.LinearConstraint(count[None], *limits)
                    other = optimize.milp(0 * count, constraints=[known, differs], integrality=1)
                    assert other.status in (0, 2), other.message
                    others += [other.x.round()] if other.success else []
            if np.ptp(np.array(others) @ count) == 0:
                found.append(name)
        return found


def transplant(cohort, tables, *how):
    people = cohort.assign(complete=cohort[list(FACTORS)].notna().all(axis=1))
    me = Intruder(people, ["subcohort", "cause", "complete"], [[f] for f in FACTORS], *how)
    me.blanks_make_incomplete(FACTORS, ["subcohort", "cause"])
    flow = tables["figure2"].set_index(["subcohort", "cause"])["people"]
    for key in itertools.product((0, 1), (0, 1, 2)):
        me.reads(key, me.count(subcohort=key[0], cause=key[1]), flow.get(key, 0))

    def sample(**values):
        return me.count(subcohort=1, **values) + me.count(subcohort=0, cause=1, **values)

    boxes = {"cohort": me.count(), "infections": me.count(cause=1), "deaths": me.count(cause=2)}
    boxes |= {"subcohort": me.count(subcohort=1), "sample": sample()}
    for who, cell in tables["totals"].to_numpy() if "totals" in tables else ():
        me.reads(who, boxes[who], cell)
    for row in tables["table1"].itertuples():
        level = {row.factor: row.level}
        me.reads((row.level, "cohort"), me.count(**level), row.cohort)
        me.reads((row.level, "subcohort"), me.count(subcohort=1, **level), row.subcohort)
        me.wants((row.level, "others"), me.count(subcohort=0, **level))
    for factor, member in itertools.product(FACTORS, ("all", 0, 1)):
        me.wants((factor, "blank", member), me.count(subcohort=member, **{factor: "blank"}))
    for row, who in zip(tables["rows_used"].to_dict("records"), (me.count, sample), strict=True):
        me.reads_part(row, who(complete=True), who(complete=False))
    me.wants("blank outside the sample", me.count(complete=False) - sample(complete=False))
    return me


def moba(women, tables, *how):
    means, tally = tables["table3_means"], tables["table3_counts"]
    numbers, factors = list(means["variable"].unique()), list(tally["variable"].unique())
    people = women.assign(
        group=np.where(women["months"] > 12, "long", "short"),
        complete=women[list(TERMS)].notna().all(axis=1),
        **{name: np.where(women[name].isna(), "blank", "given") for name in numbers},
    )
    variables = [*numbers, *factors]
    me = Intruder(people, ["group", "supplemental", "complete"], [[v] for v in variables], *how)
    me.blanks_make_incomplete(TERMS, ["group", "supplemental"])
    me.bound(me.count(group="short", supplemental=1), 0, 0)
    for name, group, level, cell in tally[["variable", "group", "level", "count"]].to_numpy():
        me.reads((name, group, level), me.count(group=group, **{name: level}), cell)
    for row in means.dropna().itertuples():  # a mean's digits give its divisor
        me.knows(me.count(group=row.group, **{row.variable: "given"}))
    for name, group in itertools.product(variables, ("all", "short", "long")):
        me.wants((name, group, "blank"), me.count(group=group, **{name: "blank"}))
    for row, kind in zip(tables["rows_used"].to_dict("records"), ("all", 0), strict=False):
        me.reads_part(row, *(me.count(supplemental=kind, complete=c) for c in (True, False)))
    me.wants("blank and supplemental", me.count(supplemental=1, complete=False))
    return me


def tromso(cohort, tables, *how):
    date = cohort["infarction"]
    when = date.dt.month.mask(date.dt.is_leap_year & (date.dt.month == 2), 13).astype(object)
    when = when.where(date.dt.year.between(1963, 2013), "outside")
    when = when.mask(date < planted.REGISTER_OPENS, "before").mask(date.isna(), "never")
    me = Intruder(cohort.assign(when=when), ["sex"], [["when"], SURVEYS], *how)
    for row in tables["table1_1"].itertuples():
        came = {"sex": row.sex, SURVEYS[row.survey - 1]: 1}
        first = me.count(**came, **dict.fromkeys(SURVEYS[: row.survey - 1], 0))
        me.reads((row.sex, row.survey, "attended"), me.count(**came), row.attended)
        me.reads((row.sex, row.survey, "first"), first, row.first_time)
        me.wants((row.sex, row.survey, "again"), me.count(**came) - first)
    for row in tables["table2_6"].itertuples():
        everyone = me.count(sex=row.sex)
        me.reads((row.sex, "people"), everyone, row.people)
        me.reads((row.sex, "ill"), everyone - me.count(sex=row.sex, when="never"), row.infarctions)
        me.wants((row.sex, "no survey"), me.count(sex=row.sex, **dict.fromkeys(SURVEYS, 0)))
    for month in range(1, 14):
        me.wants(month, me.count(when=month))
        if tables["tukey_months"]["difference"].notna().any():  # counts over known numbers of days
            me.knows(me.count(when=month))
    before = me.count(when="before")
    me.reads_part(tables["rows_used"].iloc[0], me.count() - before, before)
    me.wants("in 1962 or 2014", me.count(when="outside"))
    return me


def tromso_survival(cohort, tables, *how):
    curves = {c: tables.get(n) for c, n in [("sex", "figure5_3"), ("band", "figure5_7")]}
    curves = {column: curve for column, curve in curves.items() if curve is not None}
    edges = sorted({1, 10_000, *(time for curve in curves.values() for time in curve["time"])})
    patients = survival.patients_by_row(cohort).reindex(cohort.index)
    by = np.array(edges)[np.searchsorted(edges, patients["weeks"].fillna(10_000))]
    people = cohort.assign(band=patients["band"], by=np.where(cohort["died"].notna(), by, 0))
    me = Intruder(people, ["sex", "band", "by"], [[]], *how)
    bands = list(planted.BANDS)

    def group(sex="all", band="all", **values):
        return me.count(sex=sex, band=bands if band == "all" else band, **values)

    for row in tables["table2_3"].itertuples():
        count = me.count if row.who == "dead" else group
        me.reads((row.who, row.sex), count(sex=row.sex, by=edges), row.deaths)
    outcomes = tables["table2_4"].set_index(["sex", "band"])
    for key in itertools.product([*planted.SEXES, "all"], [*bands, "all"]):
        ill, dead, early = group(*key), group(*key, by=edges), group(*key, by=1)
        for name, count in {"infarctions": ill, "dead": dead, "week_one": early}.items():
            me.wants((*key, name), count)
            if key[0] != "all":
                me.reads((*key, name), count, outcomes[name].get(key, 0))
        me.wants((*key, "alive"), ill - dead)
        me.wants((*key, "later"), dead - early)
        if pd.notna(median := outcomes["median"].get(key)):
            me.bound(dead, me.least)
            lead = (2 * early - dead) * (1 if median == 1 else -1)
            me.bound(lead, int(median == 1 and lead @ me.truth > 0))
            if median % 1:
                me.is_even(dead)
    for row in tables["table5_1"].itertuples():
        ill, early = group(row.sex, row.band), group(row.sex, row.band, by=1)
        if pd.notna(row.survival) and row.survival < 1:  # with its interval, it gives both counts
            me.knows(ill)
            me.knows(early)
        if pd.notna(row.median):
            me.bound((2 * early - ill) * (1 if row.median == 1 else -1))
    for column, curve in curves.items():
        for label, time in curve[["group", "time"]].to_numpy():
            me.knows(group(**{column: label}))
            me.knows(group(**{column: label}, by=[edge for edge in edges if edge <= time]))
    # The deaths between any two times, in one band or two neighbouring ones, or in one sex.
    runs = [bands[i : i + n] for n in (1, 2) for i in range(len(bands) + 1 - n)]
    for first, n in itertools.product(range(len(edges)), (1, 2)):
        span = edges[first : first + n]
        for key in [
            *(("all", run) for run in runs),
            *((s, "all") for s in (*planted.SEXES, "all")),
        ]:
            me.wants((str(key), *span), group(*key, by=span))
    everyone, delayed = tables["rows_used"].to_dict("records")
    me.reads("patients", group(), everyone["used"])
    if pd.notna(delayed["left_out"]):
        me.bound(group(by=1), 0, delayed["left_out"])
        if pd.notna(delayed["used"]):
            me.knows(group())
    return me
