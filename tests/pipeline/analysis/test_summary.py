import io
import subprocess
import sys

import numpy as np
from rich.console import Console

from made_up import as_panel, made_up, unfinish, with_outputs
from msfilter.analysis.summary import summary_table


def printed(ds):
    console = Console(file=io.StringIO(), width=80)
    console.print(summary_table(ds))
    return console.file.getvalue()


def test_each_setting_has_a_row_for_each_estimator():
    ds = made_up(("standard", "averaged", "multiscale"), eps=[1e-2, 1e-4], noise=0)
    lines = [
        " ".join(line.split())
        for line in printed(unfinish(ds, [1], "standard", "skipped", "", 10.0)).split("\n")
    ]
    start = lines.index("eps=0.0001")
    assert lines[start : start + 8] == [
        "eps=0.0001",
        "standard 1 skipped ~10",
        "averaged 1 110 1* -50.00 0.1",
        "multiscale 1 600 5.45* -50.00 0.1",
        "eps=0.01",
        "standard 1 100 1 -50.00 0.1",
        "averaged 1 110 1.1 -50.00 0.1",
        "multiscale 1 600 6 -50.00 0.1",
    ]


def words(ds):
    return " ".join(printed(ds).split())


def test_a_large_sweep_ends_in_three_sentences_and_a_table_that_fits_a_screen():
    estimators = ("standard", "averaged", "rao_blackwell", "multiscale")
    ds = made_up(
        estimators, eps=[1e-2, 1e-3, 1e-4], particles=[64, 256], M=[10, 100], replicate=range(4), noise=0
    )
    lines = printed(ds).splitlines()
    assert len(lines) <= 24
    text = " ".join(" ".join(lines[: lines.index("")]).split())
    assert text.startswith(
        "The effective sample size of multiscale is 6 times that of standard at eps=0.0001 particles=256 "
        "M=100. For the same error in x there, multiscale is "
    )
    assert text.endswith("0.01 to 0.0001, CPU time is multiplied by 100 for standard and 1 for multiscale.")
    assert text.count(". ") == 2 and "times cheaper than standard" in text
    labels = [line for line in lines if line.startswith("eps=") and not line.endswith(".")]
    assert labels == [f"eps={eps} particles=256 M=100" for eps in (0.0001, 0.001, 0.01)]
    assert "3 of 12 settings" in words(ds)


def test_a_cut_table_keeps_the_likeliest_parameters():
    text = words(made_up(["multiscale"], params_k=np.arange(-20, 20) / 4, simulated=False, noise=0))
    assert "at params.k=2, the best of the swept parameters, the log-likelihood is -50.00." in text
    assert "params.k=0.25 1 600" in text and "params.k=3.75 1 600" in text and "15 of 40 settings" in text


def test_the_log_likelihood_has_its_standard_error():
    alone = with_outputs(made_up(["multiscale"], noise=0))
    assert "-50.00 +- 0.30" in words(alone) and "is -50.00, with a standard error of 0.3." in words(alone)
    assert "-50.00 +- 0.15" in words(with_outputs(made_up(["multiscale"], replicate=range(4), noise=0)))

    replicated = made_up(["multiscale"], replicate=range(4), noise=1)
    assert f"+- {replicated.log_likelihood[:, -1].std(ddof=1) / 2:.2f}" in words(replicated)

    panel = as_panel(with_outputs(made_up(["multiscale"], series=list("abcd"), simulated=False, noise=0)))
    assert "of all 4 series is -200.00, with a standard error of 0.6." in words(panel)


def test_estimators_that_are_one_computation_are_not_compared():
    ds = made_up()
    ds["computation_id"][:] = "same"
    text = words(ds)
    assert "standard and multiscale are one computation" in text
    assert text.count("multiscale") == 1 and "ratio" not in text


def test_forecast_rows_change_no_number():
    ds = with_outputs(made_up(eps=[0.1, 0.01], replicate=range(3)), ahead=3)
    assert printed(ds) == printed(ds.isel(time=slice(7)))


def test_users_text_is_no_markup():
    assert "[/bold].csv" in printed(made_up(observations_file=["[/bold].csv", "b.csv"]))


def test_the_table_does_not_import_matplotlib():
    code = "import sys, msfilter.analysis.summary; sys.exit('matplotlib' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], timeout=300).returncode == 0
