"""The cohorts and registry tables that the book analyses."""

from pathlib import Path

import pandas as pd

from riskset.data.errors import check_choice
from riskset.data.sources import dictionary, sources
from riskset.data.standard_populations import standard_population

__all__ = ["load", "standard_population"]

_REGISTRIES = Path(__file__).parent / "registries"
_PUBLIC = (
    "nwtco",
    "flchain",
    "mgus2",
    "rotterdam",
    "nafld1",
    "nafld2",
    "nafld3",
    "pbcseq",
    "kidney",
)


def load(name: str) -> pd.DataFrame:
    """Load a public cohort, a table of registry counts or a synthetic stand-in.

    Parameters
    ----------
    name
        ``"nwtco"``
            4,028 children with Wilms tumour, collected by the National Wilms Tumor Study
            (Breslow and Chatterjee, 1999).
        ``"flchain"``
            7,874 residents of Olmsted County with serum free light chains, collected by Robert
            Kyle, Angela Dispenzieri and colleagues at the Mayo Clinic (Dispenzieri et al., 2012).
        ``"mgus2"``
            1,384 patients with monoclonal gammopathy, collected by Robert Kyle at the Mayo Clinic
            (Kyle et al., 2002).
        ``"rotterdam"``
            2,982 patients with primary breast cancer, from the records of the Rotterdam tumour
            bank (Royston and Altman, 2013).
        ``"nafld1"``, ``"nafld2"``, ``"nafld3"``
            17,549 adults with non-alcoholic fatty liver disease or matched to one who has it,
            collected by A. M. Allen and colleagues (Allen et al., 2018). The first table has a row
            for each person, the second for each measurement, and the third for each diagnosis.
        ``"pbcseq"``
            A row for each visit of 312 patients in the Mayo Clinic's trial in primary biliary
            cirrhosis (Murtaugh et al., 1994).
        ``"kidney"``
            Two times to infection for each of 38 patients on dialysis (McGilchrist and Aisbett,
            1991).
        ``"testis_dk"``
            Testis cancer in Denmark, 1943–1996, at ages 0 to 89, by single years. From the Danish
            Cancer Registry.
        ``"lung_dk"``
            Lung cancer in Danish men, 1943–1996, at ages 40 to 89, in five-year bands; the last
            period has four years. From the Danish Cancer Registry and Statistics Denmark.
        ``"deaths_dk"``
            Deaths in Denmark, 1974–2012, by sex and single years. Age 99 is 99 and over. From
            Statistics Denmark.
        ``"diabetes_dk"``
            New diagnoses of diabetes in Danish registers, 1996–2016, by sex and single years. Small
            counts were permuted between cells, so the table is for illustration only.
        ``"bladder_it"``
            Deaths from bladder cancer in Italian men, 1955–1979, in five-year bands.
        ``"lung_be"``
            Deaths from lung cancer in Belgian women, 1955–1974, in five-year bands. From the WHO,
            by way of Clayton and Schifflers (1987).
        ``"mesothelioma_gb"``
            Deaths from mesothelioma in Britain, 1967–2007, at ages 25 to 89, by single years
            (Martínez Miranda, Nielsen and Nielsen, 2015). It has no person-years.
        ``"transplant"``
            A synthetic stand-in for the cohort of Cai and Kim (2022). Nobody in it is real.
        ``"epic"``
            A synthetic stand-in for the EPIC-Norfolk data of Yiu et al. (2021). Nobody in it is
            real.
        ``"tromso"``
            A synthetic stand-in for the Tromsø Study's data in Tesfay (2019). Nobody in it is real.
        ``"moba"``
            A synthetic stand-in for the MoBa sample of Ding et al. (2014). Nobody in it is real.

    Returns
    -------
    pandas.DataFrame
        A fresh copy, with one row a person unless stated above. The public cohorts have the columns
        and codes that they have in R's survival package, and are read from the Python package
        ``survival``.

        A registry table has a row for each cell: the start of its ``age`` band and its ``period``,
        its ``cases`` and its person-``years``. The first five come from R's Epi package, by Bendix
        Carstensen and colleagues (GPL-2), and the last two from Jonas Harnau's Python package apc
        (GPL-3). The package's ``data/registries/NOTICE.md`` has the details.
    """
    entries = dictionary()
    registries = sorted(path.stem for path in _REGISTRIES.glob("*.csv"))
    check_choice("name", name, [*_PUBLIC, *registries, *entries["dataset"].unique()])
    if name in registries:
        return pd.read_csv(_REGISTRIES / f"{name}.csv")
    if name in _PUBLIC:
        return _public(name)
    own = entries[entries["dataset"] == name].set_index("column")
    levels = own.loc[own["type"] == "category", "levels"].str.split("|")
    return pd.read_csv(
        sources() / "data_synthetic" / f"{name}.csv",
        dtype={column: pd.CategoricalDtype(names) for column, names in levels.items()},
        parse_dates=list(own.index[own["type"] == "date"]),
    )


def _public(name: str) -> pd.DataFrame:
    from survival import datasets

    cohort = pd.DataFrame(getattr(datasets, f"load_{name}")())
    whole = [c for c in cohort.select_dtypes("float") if (cohort[c] % 1 == 0).all()]
    return cohort.astype(dict.fromkeys(whole, "int64"))
