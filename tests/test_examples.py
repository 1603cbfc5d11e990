"""Every example prints the right number."""

import re
import runpy
import sys
from pathlib import Path

import pytest
from pytest import approx

ROOT = Path(__file__).parents[1]
EXAMPLES = sorted(script.stem for script in (ROOT / "examples").glob("*.py"))

# For each example, run with --small: a pattern in what it prints, with {} where the number stands,
# and what that number must be. The first match counts. Add a line for a new example.
NUMBERS = {
    # From a closed form, or from the truth that the example starts with.
    "brock_mirman": ("Largest relative error in K: {}", approx(0, abs=1e-4)),
    "estimation": ("^risk_aversion +{}", approx(3, abs=1e-3)),
    # From a paper, or from a separate program: see the model's page in the manual.
    "bonds": ("limit of -2, bonds trade {}%", approx(97.9, abs=0.05)),
    "capital": (r"^ +V +0 +2 +2.377 +0 (?: *\S+){4} +{}", approx(0.61, abs=0.005)),
    "corporate_cash": ("Cash / output: {}%", approx(9.28, abs=0.3)),
    "fiscal": (r"^representative(?: +-?\d\S+){3} +{}", approx(0.591, abs=0.005)),
    "khan_thomas": ("Steady state .* p = {}", approx(2.37437, abs=1e-3)),
    "krusell_smith": (r"^K_next +0(?: +\S+){3} +{}", approx(0.96533, abs=5e-4)),
    "mckay_reis": ("^0 +{}", approx(0.318 * 0.004 / 0.0025, abs=0.01)),
    "new_keynesian": ("^0 +-2.401 +{}", approx(-4.368, abs=2e-3)),
    "rbc_irreversible": ("The floor binds in {}%", approx(35.6, abs=1)),
    # Our own results, which guard against a change.
    "adjustment_cost": ("quadratic cost .* mean capital: {}", approx(1.894, abs=2e-3)),
    "capital_recession": ("^2.0 +{}", approx(-0.0747, abs=2e-4)),
    "fiscal_responses": ("on impact: Y .*, C {}%", approx(-7.13, abs=0.15)),
    "gtf": (r"^1(?: +\S+){5} +{}", approx(-0.00759, abs=1e-4)),
    "hank": ("^annual inflation gap +{}", approx(-0.19, abs=0.01)),
    "irreversible_firms": (r"^I +\S+ +{}", approx(0.041, abs=0.002)),
    "own_method": ("A group would pay {}%", approx(1.91, abs=0.02)),
    "own_model": ("'sd_K': {}", approx(0.2443, abs=0.002)),
    "portfolio": (r"^mean +\S+ +\S+ +{}", approx(1.047, abs=0.01)),
    "quality_ladder": ("^ +3 +{}", approx(3.809, abs=2e-3)),
    "staged_cycle": ("^0 +1.0 +0.0 +{}", approx(1.2832, abs=3e-4)),
    "staged_investment": ("The direct effect is {}%", approx(-6.2, abs=0.2)),
}


def number_in(printed, pattern):
    number = r"([-+]?\d+(?:\.\d+)?(?:e[-+]?\d+)?)"
    found = re.search(pattern.replace("{}", number), printed, re.MULTILINE)
    assert found, f"Nothing like {pattern!r} is in:\n{printed}"
    return float(found[1])


def test_every_example_has_a_number():
    assert sorted(NUMBERS) == EXAMPLES


@pytest.mark.slow
@pytest.mark.parametrize("name", EXAMPLES)
def test_example_prints_its_number(name, tmp_path, monkeypatch, capsys):
    script, (pattern, expected) = str(ROOT / "examples" / f"{name}.py"), NUMBERS[name]
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", [script, "--small"])
    runpy.run_path(script, run_name="__main__")
    assert number_in(capsys.readouterr().out, pattern) == expected
