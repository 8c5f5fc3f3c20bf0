from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from example_models import carma, frame

import driftline as dl
from driftline.cli import main


@pytest.fixture
def panel(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    data = carma("a ~ 1", (1, 0), frame(10, 20)).simulate({"beta": 3, "drift": -0.5, "noise": 1}, seed=1)
    data.to_csv("panel.csv", index=False, sep=";", decimal=",")
    return data


@pytest.mark.slow
def test_the_demo_prints_three_columns_and_writes_a_plot(tmp_path, capsys):
    assert main(["demo", "--draws", "300", "--tune", "300", "--plot", str(tmp_path / "demo.png")]) == 0
    printed = capsys.readouterr().out
    assert "log-likelihood -777.4425" in printed  # nlme's
    assert ["ml", "map", "posterior"] in [line.split() for line in printed.splitlines()]
    assert len(printed.partition("half_life")[2].strip().splitlines()) == 1 + 11
    assert (tmp_path / "demo.png").stat().st_size > 20_000


@pytest.mark.slow
def test_fit_gives_what_the_library_gives(panel, capsys):
    assert (
        main(
            [
                "fit",
                "panel.csv",
                "--formula",
                "a ~ 1",
                "--order",
                "1",
                "0",
                "--time",
                "t",
                "--subject",
                "id",
                "--ml-only",
            ]
        )
        == 0
    )
    assert f"log-likelihood {carma('a ~ 1', (1, 0), panel).fit().loglik:.4f}" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("absent.csv --formula a~1 --order 1,0", "absent.csv"),
        ("panel.csv --formula aa~1 --order 1,0", "Did you mean 'a'"),
        ("panel.csv --formula a~1 --order 1,0 --draws 90000000", "Ask for fewer draws"),
        ("panel.csv --formula a~1 --order one", "--order takes whole numbers"),
        ("panel.csv --formula a~1 --order 1,0 --time group", "'group' must hold numbers"),
        ("panel.csv --formula a~1 --order 1,0 --plot absent/plot.png", "no folder absent"),
    ],
)
def test_mistakes_get_one_line_and_no_traceback(panel, capsys, arguments, message):
    assert main(["fit", *arguments.split()]) == 2
    assert message in capsys.readouterr().err


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--plot plot.docx", ".docx is not a format for plots"),
        ("--plot .", "is a folder"),
        ("--plot panel.csv/plot.png", "no folder panel.csv"),
        ("--draws 0", "--draws must be at least 1"),
        ("--tune -5", "--tune must be at least 1"),
        ("--chains 0", "--chains must be at least 1"),
        ("--seed -1", "--seed must be at least 0"),
    ],
)
@pytest.mark.parametrize("command", ["demo", "fit panel.csv --formula a~1 --order 1,0"])
def test_flags_are_checked_before_any_work(panel, capsys, command, flags, message):
    assert main([*command.split(), *flags.split()]) == 2
    printed = capsys.readouterr()
    assert message in printed.err and not printed.out


@pytest.mark.slow
def test_a_plot_without_an_extension_is_where_the_message_says(panel, capsys, tmp_path):
    assert main(["fit", "panel.csv", "--formula", "a~1", "--order", "1,0", "--ml-only", "--plot", "mine"]) == 0
    assert "The plot is in mine.png" in capsys.readouterr().out and (tmp_path / "mine.png").exists()


DIARY = [
    "fit",
    "diary.csv",
    "--formula",
    "a + b ~ 1",
    "--order",
    "1,0",
    "--subject",
    "id",
    "--time",
    "beep",
    "--day",
    "day",
]


@pytest.fixture
def diary(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    data = frame(25, 24).assign(day=lambda rows: rows.step // 8, beep=lambda rows: rows.step % 8)
    data = data.assign(a=data.a + np.sin(data.id), b=data.b + np.sin(data.id) + np.cos(data.id), score=data.id % 4)
    data.to_csv("diary.csv", index=False)
    return data


def test_an_export_is_described(diary, capsys):
    assert main([*DIARY, "--describe", "--tables", "out"]) == 0
    assert "compliance" in capsys.readouterr().out
    assert len(pd.read_csv("out/describe.csv")) == 25


@pytest.mark.slow
def test_an_export_is_analysed_into_tables(diary, capsys):
    varying = ["--varying", "beta", "--predictors", "beta[a]", "age", "--subject-outcome", "score", "beta[b]"]
    assert (
        main([*DIARY, "--family", "arma", "--night", "3", *varying, "--ml-only", "--tables", "out", "--save", "f.nc"])
        == 0
    )
    fit = dl.load("f.nc")
    assert fit.model.recipe.keywords["night"] == 3
    assert {"beta[a,Intercept]:age", "outcome[score,beta[b,Intercept]]"} <= set(fit.summary().index)
    np.testing.assert_allclose(pd.read_csv("out/network_between.csv").estimate, fit.network("between").estimate)
    np.testing.assert_allclose(pd.read_csv("out/summary_link.csv").estimate, fit.summary(scale="link").estimate)
    assert "r2[a]" in capsys.readouterr().out
    assert Path("out/networks.png").is_file()
