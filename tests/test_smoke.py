"""One pass through every dependency. CI also runs this on the lowest versions that pyproject.toml allows."""

import subprocess
import sys

import pytest
from conftest import ROOT

import llbayes as lb


@pytest.mark.slow
def test_from_a_file_to_a_report(tmp_path):
    assert lb.read(ROOT / "tests" / "files" / "pumps.xls").failures > 0
    (tmp_path / "lives.csv").write_bytes("time;цех;x\n5;юг;1\n7;щит;2\n".encode("cp1251"))
    assert lb.read(tmp_path / "lives.csv", all_failed=True).n == 2
    motors = lb.compare(lb.datasets.load("imotor"), ["bayes", "profile"], formula="arrhenius(temperature)", seed=1)
    motors.save(tmp_path / "motors.nc")
    medians = lb.load(tmp_path / "motors.nc").quantile(0.5, covariates={"temperature": 170})["estimate"]
    assert medians[0].item() == pytest.approx(medians[1].item(), rel=0.1)
    assert lb.loo(motors["bayes"])["p_loo"] > 0
    command = [sys.executable, "-m", "llbayes", "report", "reactor_pumps", "--method", "bayes-grid,bootstrap"]
    subprocess.run(command, cwd=tmp_path, check=True)
    assert "B10 life" in (tmp_path / "report.html").read_text("utf-8")
    (tmp_path / "parts.csv").write_text("part,time,event\na,1,1\na,2,1\na,3,1\nb,4,0\n")
    command = [sys.executable, "-m", "llbayes", "fit", "parts.csv", "--by", "part", "--csv", "table.csv"]
    said = subprocess.run(command, cwd=tmp_path, check=True, capture_output=True, text=True).stderr
    assert said == "warning: 1 part(s) can't be fitted.\n"
