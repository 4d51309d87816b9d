import csv
import re
import shutil
import subprocess
from html.parser import HTMLParser

import pandas as pd
import pytest
from statsmodels.iolib.summary import Summary
from statsmodels.iolib.summary2 import summary_col

import ecoinf
from ecoinf.__main__ import main

NAMES = {"dem": "<b>a_&</b>", "x_white": "$x$", "x_black": "[50%] #1 {~^\\}", "lat": "<i>lat</i>"}


@pytest.fixture(scope="module")
def every_result():
    data = ecoinf.datasets.precincts().rename(columns=NAMES)
    groups = data[[NAMES["x_white"], NAMES["x_black"]]]
    outcomes = data[[NAMES["dem"], "rep", "abstain"]]
    results = ecoinf.EI(outcomes, groups, data[[NAMES["lat"], "density"]], total=data["n"]).fit()
    gap = results.contrast(f"$x$ - {NAMES['x_black']}")
    return [
        results,
        results.model.fit(method="constrained"),
        gap,
        results.by(data["county"]),
        results.counts(),
        results.conditional("abstain"),
        results.ratio(NAMES["dem"], "rep"),
        results.wald_test("$x$ = 0.3"),
        gap.sensitivity(),
        gap.sensitivity(0.1, bias=0.01),
        gap.benchmark(),
        results.test_car(permutations=0),
        results.car_power(0.1, replicates=2, permutations=0),
        results.bounds(),
        results.bounds(local=True),
        results.local(),
        results.baselines(),
        results.polarization(),
        results.transfer_table(),
        ecoinf.compare({"$one$": results}).polarization("abstain"),
        ecoinf.compare({"<two>": results}).performance(NAMES["x_black"], data["county"], "abstain"),
        ecoinf.compare({"$one$": results, "<two>": gap}),
    ]


def test_text_fits_80_columns(every_result):
    for result in every_result:
        assert isinstance(result.summary(), Summary)
        assert isinstance(result.summary_frame(), pd.DataFrame)
        assert max(map(len, repr(result).splitlines())) <= 80


def test_names_stay_text_in_html(every_result):
    for result in every_result:
        tags, words, parser = set(), [], HTMLParser()
        parser.handle_starttag, parser.handle_data = (
            lambda tag, _, seen=tags: seen.add(tag),
            words.append,
        )
        summary = result.summary()
        parser.feed(result._repr_html_() + summary.as_html() + summary.tables[-1].as_html())
        assert not tags & {"b", "i", "two"}
        assert NAMES["dem"] in "".join(words)
        assert all(word.count("$") < 2 for word in words)


def test_names_stay_text_in_latex(every_result, tmp_path):
    body = "\n\\clearpage\n".join(result.to_latex() for result in every_result)
    assert r"\textless{}b\textgreater{}a\_\&\textless{}/b\textgreater{}" in body
    assert "$x$" not in body
    if not shutil.which("pdflatex"):
        pytest.skip("pdflatex is not installed")
    document = rf"\documentclass{{article}}\begin{{document}}{body}" + "\n\\end{document}"
    (tmp_path / "all.tex").write_text(document)
    command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "all.tex"]
    assert subprocess.run(command, cwd=tmp_path, capture_output=True).returncode == 0


def test_the_table_shows_the_numbers(votes):
    text, row = str(votes.summary(alpha=0.1)), votes.summary_frame(0.1).iloc[3]
    assert re.search(r"x_black +" + " +".join(f"{value:.1%}" for value in row.iloc[2:]), text)
    for fact in (
        "90% interval",
        "Units: +1,000",
        "People: +984,534",
        "Basis terms: +4",
        "R-squared",
    ):
        assert re.search(fact.replace("[", r"\["), text)


def test_csv_keeps_thousands_in_one_cell(votes):
    assert ["People:", "984,534"] in [
        row[:2] for row in csv.reader(votes.summary().as_csv().splitlines())
    ]


def test_long_names_and_extreme_units_fit(precincts):
    for scale in (1e-9, 1e12):
        data = precincts.assign(
            **{"y" * 90: precincts["pm25"] * scale, "x" * 90: precincts["x_white"]}
        )
        results = ecoinf.ei(f"{'y' * 90} ~ {'x' * 90}", data, outcome_scale="means").fit()
        text = str(results.summary())
        assert max(map(len, text.splitlines())) <= 80
        assert f"{results.params.iloc[0]:.3e}" in text


def test_table_packages(votes):
    assert f"({votes.bse.iloc[1]:.4f})" in str(summary_col([votes, votes.model.fit(penalty=9)]))
    maketables = pytest.importorskip("maketables")
    table = maketables.ETable([votes, votes.conditional("abstain")]).make(type="html")
    assert f"{votes.params.iloc[0]:.3f}" in table


def test_compare(votes):
    frame = ecoinf.compare({"all": votes, "voters": votes.conditional("abstain")}).summary_frame()
    assert frame["model"].tolist() == ["all"] * 6 + ["voters"] * 4
    assert frame["estimate"][:6].tolist() == votes.params.tolist()


def test_the_demonstration_runs(capsys):
    main()
    assert re.findall(r"Method: +(\w+)", capsys.readouterr().out) == ["debiased", "calibrated"]
