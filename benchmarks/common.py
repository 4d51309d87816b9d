"""What the benchmarks and the validation share: real data, and tables in Markdown."""

import os
from pathlib import Path

import pandas as pd

ELECTION_GROUPS = "vap_white + vap_black + vap_other"
ELECTION_OUTCOMES = "pres_dem_hum + pres_rep_nix + pres_ind_wal + pres_abs"
ELECTION_COVARIATES = (
    "state + pop_city + pop_urban + pop_rural + farm + nonfarm + educ_elem + educ_hsch + educ_coll"
    " + inc_00_03k + inc_03_08k + inc_08_25k + inc_25_99k"
)
ELECTION = f"{ELECTION_OUTCOMES} ~ {ELECTION_GROUPS} | {ELECTION_COVARIATES}"


def data_folder() -> Path | None:
    folder = os.environ.get("ECOINF_DATA")
    return Path(folder) if folder else None


def read(name: str) -> pd.DataFrame:
    folder = data_folder()
    if folder is None:
        raise FileNotFoundError("Set ECOINF_DATA to the folder of real data.")
    return pd.read_csv(folder / name)


def markdown(frame: pd.DataFrame, digits: int = 3) -> str:
    def cell(value: object) -> str:
        if isinstance(value, float):
            return "" if value != value else f"{value:.{digits}f}"
        return str(value).replace("|", "\\|")

    rows = [list(frame.columns), ["---"] * frame.shape[1], *frame.astype(object).to_numpy()]
    return "\n".join("| " + " | ".join(map(cell, row)) + " |" for row in rows)
