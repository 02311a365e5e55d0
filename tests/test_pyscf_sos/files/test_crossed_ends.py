"""Crossed ends are no interval. They prove that no eigenstate lies below the ceiling."""

import json
from dataclasses import replace

import pytest
from oracles import exact_energy, random_hamiltonian, random_operator

from pyscf_sos import ContradictionError, Interval, VerificationError, bound_expectation
from pyscf_sos.cli import main

HAM = random_hamiltonian(3, (2, 1), seed=4)
OPERATORS = {
    "one-body": random_operator(3, 1).h1,
    "two-body": random_operator(3, 1),
    "by spin": random_operator(3, 1, spin_dependent=True),
}


@pytest.fixture(scope="module", params=OPERATORS)
def found(request):
    return bound_expectation(HAM, OPERATORS[request.param], "fci")


def changed(interval, energies=(0.0, 0.0), claims=(0.0, 0.0)):
    """The interval with these amounts added to the constant and the claim of each end."""
    ends = []
    for end, energy, claim in zip(interval.ends, energies, claims):
        old = end.certificate
        new = replace(old, energy=old.energy + energy, lower_bound=old.lower_bound + claim)
        ends.append(replace(end, certificate=new))
    return replace(interval, ends=tuple(ends))


def lowered(interval, drop, claim=True):
    """The same identities for a lower ceiling, each of whose constants takes up the change."""
    gains = [drop * end.multiplier for end in interval.ends]
    claims = [gain - 1e-8 for gain in gains] if claim else (0.0, 0.0)
    return replace(changed(interval, gains, claims), ceiling=interval.ceiling - drop)


def verify_command(interval, tmp_path, capsys):
    """The exit code, the labelled lines, the JSON object and the complaint."""
    path = str(tmp_path / "interval.h5")
    interval.save(path)
    code = main(["verify", path])
    text, complaint = capsys.readouterr()
    assert main(["verify", path, "--json"]) == code
    lines = dict(map(str.strip, line.split("  ", 1)) for line in text.splitlines())
    return code, lines, json.loads(capsys.readouterr().out), complaint


@pytest.mark.parametrize("claim", [False, True], ids=["unclaimed", "claimed"])
def test_crossed_ends(found, claim, tmp_path, capsys):
    crossed = lowered(found, 0.1, claim)
    assert (crossed.lower > crossed.upper) == claim == ("crossed ends" in repr(crossed))
    statement = f"no eigenstate has an energy of at most {crossed.ceiling!r}"
    with pytest.raises(ContradictionError, match=statement):
        crossed.verify()
    code, lines, result, complaint = verify_command(crossed, tmp_path, capsys)
    assert (code, lines["verified"], lines["cause"]) == (1, "no", "crossed")
    assert statement in lines["proves"] and "S = 0.5" in lines["proves"] and statement in complaint
    assert not any("<A>" in line for line in lines.values())
    assert (result["verified"], result["cause"]) == (False, "crossed")
    assert result["no_eigenstate_up_to"] == crossed.ceiling < exact_energy(HAM, "spin")
    assert not {"lower", "upper", "proven_lower", "proven_upper"} & set(result)
    with pytest.raises(ContradictionError, match=statement):
        Interval.load(tmp_path / "interval.h5").verify(HAM)


@pytest.mark.parametrize("claims", [(50.0, 0.0), (0.0, 50.0), (50.0, 50.0)])
def test_ends_that_only_claim_to_cross_rule_out_no_state(found, claims, tmp_path, capsys):
    forged = changed(found, claims=claims)
    assert forged.lower > forged.upper
    with pytest.raises(VerificationError, match="but proves only"):
        forged.verify()
    code, lines, result, complaint = verify_command(forged, tmp_path, capsys)
    assert (code, result["verified"], result["cause"]) == (1, False, "altered")
    assert "no eigenstate" not in complaint + str(lines) and "no_eigenstate_up_to" not in result
    assert (result["proven_lower"], result["proven_upper"]) == pytest.approx(found.verify())
    assert "<A>" in lines["proves only"] and "interval" not in lines


def test_ends_that_cross_but_miss_their_claim(found, tmp_path, capsys):
    crossed = changed(lowered(found, 0.1), claims=(50.0, 0.0))
    with pytest.raises(VerificationError, match=r"lower end claims.*no eigenstate"):
        crossed.verify()
    code, lines, result, _ = verify_command(crossed, tmp_path, capsys)
    assert (code, result["no_eigenstate_up_to"]) == (1, crossed.ceiling)
    assert result["cause"] != "crossed" and "no eigenstate" in lines["proves"]


def test_ends_cross_only_below_the_lowest_state(found):
    exact, crossings = exact_energy(HAM, "spin"), []
    for above in (1.0, 1e-3, 1e-7, -1e-2, -1.0):
        moved = lowered(found, found.ceiling - exact - above)
        moved = changed(moved, claims=(-1.0, -1.0))
        try:
            assert moved.verify().width >= 0
        except ContradictionError:
            crossings.append(above)
    assert crossings == [-1e-2, -1.0]
