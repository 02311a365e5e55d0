"""The code in the manual and the quick examples run as they stand, and print what is true.

This file also runs with the oldest dependencies, so it imports nothing else from the tests.
"""

import ast
import builtins
import inspect
import re
import runpy
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import openfermion as of
import pytest
from pyscf import fci, gto, mcscf, solvent

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
FIGURE = re.compile(r"-?\d+\.(\d+)(?:e([-+]?\d+))?")
DIMER_ENERGY = 2 - 8**0.5


def python_blocks(page):
    text = page.read_text(encoding="utf-8")
    return re.findall(r"^```python\n(.*?)^```", text, re.DOTALL | re.MULTILINE)


def unmet_claims(comment, output):
    """The figures of a comment that the output misses in their last digit, and a false proof."""
    shown = [float(match[0]) for match in FIGURE.finditer(output)]
    unmet = []
    for stated in FIGURE.finditer(comment.replace("−", "-")):
        unit = 10.0 ** (int(stated[2] or 0) - len(stated[1]))
        if not any(abs(value - float(stated[0])) <= unit for value in shown):
            unmet.append(stated[0])
    if "proven:" in comment and "proven: a lies below b" not in output:
        unmet.append("proven")
    return unmet


def run_page(page):
    """The page's variables, and the last value of each expression that it printed."""
    printed, namespace = {}, {}

    def record(*values):
        builtins.print(*values)
        caller = inspect.currentframe().f_back
        if caller.f_globals is namespace:  # and not a solver that has print as its callback
            call = calls[caller.f_lineno]
            printed.update(zip(map(ast.unparse, call.args), values))
            comment = block.splitlines()[call.end_lineno - 1].partition("  # ")[2]
            output = " ".join(map(str, values))
            assert not unmet_claims(comment, output), f"{page.name}: {output}  # {comment}"

    namespace["print"] = record
    for block in python_blocks(page):
        tree = ast.parse(block)
        calls = {
            node.lineno: node
            for node in ast.walk(tree)
            if isinstance(node, ast.Call) and ast.unparse(node.func) == "print"
        }
        exec(compile(tree, page.name, "exec"), namespace)
    return SimpleNamespace(**namespace), printed


def lowest(ham):
    return fci.direct_spin1.kernel(ham.h1, ham.eri, ham.norb, ham.nelec, ecore=ham.ecore)[0]


def lowest_with(operator, electrons):
    matrix = of.get_sparse_operator(operator).toarray()
    kept = [state for state in range(len(matrix)) if state.bit_count() == electrons]
    energies, states = np.linalg.eigh(matrix[np.ix_(kept, kept)])
    return energies[0], np.eye(len(matrix))[:, kept] @ states[:, 0]


def is_just_below(bound, exact, distance):
    return exact - distance < bound <= exact + 1e-9  # the reference is not exact either


def check_readme(page, printed):
    singlet = fci.FCI(page.mf).kernel()[0]
    assert is_just_below(printed["sos.e_sos"], singlet, 0.013)
    assert printed["sos.e_v2rdm"] == pytest.approx(printed["sos.e_sos"], abs=1e-5)
    assert printed["sos.bracket('fci')"] == pytest.approx((page.sos.e_sos, singlet), abs=1e-7)
    # Without the point group, and from enough determinants to find the lowest of any symmetry.
    ham, solver = page.sos.get_hamiltonian(), fci.direct_spin1.FCI().set(pspace_size=1500)
    triplet = solver.kernel(ham.h1, ham.eri, 10, (8, 6), ecore=ham.ecore, nroots=2)[0][0]
    gap = printed["pyscf_sos.bound_gap(sos, mf.SOS(10, (8, 6)))"]
    assert 0 < gap.lower <= triplet - singlet <= gap.upper < gap.lower + 0.04


def check_api(page, printed):
    assert is_just_below(printed["result.e_sos"], fci.FCI(page.mf).kernel()[0], 1e-4)
    assert printed["result.converged"]
    assert printed["result.certificate.verify(ham)"] == pytest.approx(page.result.e_sos, abs=1e-10)
    energy = page.ham.ecore + np.vdot(page.ham.h1, page.dm1) + np.vdot(page.ham.eri, page.dm2) / 2
    assert printed["result.e_v2rdm"] == pytest.approx(energy, abs=1e-9)
    assert repr(page.constant) in Path("lih.dat-s").read_text().splitlines()[0]


def check_certificates(page, printed):
    assert lowest(page.dimer) == pytest.approx(DIMER_ENERGY)
    assert page.early.certificate.verify(page.dimer) == pytest.approx(page.early.e_sos, abs=1e-10)


def check_command_line(page, printed):
    assert is_just_below(page.result["e_sos"], DIMER_ENERGY, 1e-5)


def check_comparisons(page, printed):
    plain = page.table.costs["spin-free/n"]
    assert printed["table.costs['g/n'].lambda_eff"] < plain.lambda_eff
    assert printed["table.double_factorization.toffolis"] > plain.toffolis
    amplified = printed["lattice.costs['spin-free/n'].toffolis"]
    assert 4 * printed["lattice.qubitization.toffolis"] < amplified
    for proven in ("waves.verify(jellium)", "cheaper.verify(real)"):
        assert printed[proven] == pytest.approx(page.waves.lower_bound, abs=1e-9)


def check_complex(page, printed):
    for name in ("solid", "valence"):
        upper = printed[f"{name}.bracket('fci').upper"]
        assert is_just_below(printed[f"{name}.e_sos"], upper, 0.01)
    assert page.solid.bracket("fci").upper < page.mf.e_tot - 0.01
    energy, state = lowest_with(page.ring, 2)
    flow = of.expectation(of.get_sparse_operator(page.current), state).real
    assert is_just_below(printed["dec.lower_bound"], energy, 2e-5) and abs(flow) > 0.1
    assert printed["flow.lower"] <= flow <= printed["flow.upper"] < printed["flow.lower"] + 0.02


def check_costs(page, printed):
    bound, cost = page.dec.lower_bound, page.cost
    assert is_just_below(bound, fci.FCI(page.mf).kernel()[0], 0.7)
    gap = page.mf.e_tot - bound
    assert printed["cost.lambda_eff"] ** 2 == pytest.approx(gap * (2 * cost.normalization - gap))
    steps = np.pi * cost.lambda_eff / 2e-3
    assert printed["cost.toffolis"] == pytest.approx(steps * cost.toffolis_per_step, rel=1e-3)
    assert printed["ofs.estimate_cost(cheaper, mf.e_tot).lambda_eff"] < cost.lambda_eff
    assert printed["cheaper.certificate.verify(ham)"] == pytest.approx(bound, abs=1e-9)
    assert printed["truncation.dropped"] > 0 and 0 < printed["truncation.error"] <= 3e-4


def check_estimates(page, printed):
    ham = page.sos.get_hamiltonian()
    ion = fci.direct_spin1.kernel(ham.h1, ham.eri, 6, (3, 2), ecore=ham.ecore)[0]
    assert printed["energies[0]"] == pytest.approx(ion - lowest(ham), abs=0.01)
    assert max(printed["sos.estimate_orbital_entropies(localised)"]) <= np.log(4)
    exact = page.get_cas_ac0_energy(page.mf, page.mf.CASSCF(6, 6).run(natorb=True))
    assert printed["get_cas_ac0_energy(mf, mc)"] == pytest.approx(exact, abs=6e-3)


def check_files(page, printed):
    exact = fci.FCI(page.mol.RHF().run()).kernel()[0]
    assert is_just_below(printed["certificate.verify(ham)"], exact, 1e-5)
    assert is_just_below(printed["certificate.verify()"], exact, 1e-5)
    assert printed["certificate.describe_states()"].endswith("total spin S = 0")


def check_fit(page, printed):
    fitted = page.fit.hamiltonian
    misfit = np.linalg.norm(fitted.eri - page.ham.eri)
    assert printed["fit.frobenius_error"] == pytest.approx(misfit) and misfit <= 0.02
    change = lowest(fitted) - lowest(page.ham)
    assert printed["fit.energy_error"] == pytest.approx(change, abs=1e-7)
    with np.load("factors.npz") as tables:
        assert tables["W"].shape == printed["fit.shape"]


def check_lattice(page, printed):
    expected = {
        "decompose(H, lattice.cluster_algebra(bonds)).lower_bound": 6 * (1 - 5**0.5),
        "decompose(H, lattice.decoupled_algebra(triples)).lower_bound": -32 / 3,
        "weighted.lower_bound": -6,
        "lattice.hubbard_sos(bonds, 1.0, 4.0).lower_bound": -12,
        "lattice.hubbard_sos(bonds, 1.0, 4.0, n_electrons=3).lower_bound": -6,
        "plain.lower_bound": 2 * (-2 - 1 - 1),  # the ring's levels below zero
    }
    assert {key: printed[key] for key in expected} == pytest.approx(expected, abs=2e-5)
    assert (printed["weighted.sector"], printed["plain.sector"]) == ("n", "fock")
    assert not printed["plain.shift.terms"]


def check_momentum(page, printed):
    """The exact energy of the lattice is −8.468875."""
    assert printed["dec.lower_bound"] == pytest.approx(printed["dec.verify(H)"], abs=1e-9)
    assert page.occupations.sum() == pytest.approx(16) and 1.5 < printed["occupations[0, 0]"] < 2
    assert printed["spins[0, 1]"] < 0 and of.count_qubits(page.generator) <= 32
    double = (page.dec.result.density_correlations()[0, 0] - 1) / 2
    assert 0 < printed["found.lower"] < double < printed["found.upper"] < 0.11


def check_openfermion(page, printed):
    assert is_just_below(printed["dec.lower_bound"], lowest_with(page.H, 3)[0], 0.25)
    assert printed["abs(rest).max()"] < 1e-8
    assert printed["dec.certificate.verify(ham)"] == pytest.approx(page.dec.lower_bound, abs=1e-10)
    paired = printed["openfermion_sos.decompose(pairing).lower_bound"]
    assert is_just_below(paired, of.eigenspectrum(page.pairing)[0], 0.25)
    assert is_just_below(printed["spinless.verify(qubits)"], lowest_with(page.qubits, 2)[0], 2e-5)
    assert is_just_below(printed["molecule.lower_bound"], fci.FCI(page.mf).kernel()[0], 0.25)
    state, (lower, upper) = lowest_with(page.chain, 4)[1], printed["found.verify(chain, pair)"]
    assert lower <= of.expectation(of.get_sparse_operator(page.pair, 8), state).real <= upper
    assert upper - lower < 0.1
    kitaev = printed["openfermion_sos.decompose(kitaev, algebra=[ladders]).lower_bound"]
    assert is_just_below(kitaev, printed["of.eigenspectrum(kitaev)[0]"], 1e-5)


def check_properties(page, printed):
    singlet, triplet = (page.mf.CASCI(7, nelec).run() for nelec in ((5, 5), (6, 4)))
    dipole = page.mf.dip_moment(dm=singlet.make_rdm1(), unit="AU", verbose=0)[2]
    assert printed["z.lower"] <= dipole <= printed["z.upper"] < printed["z.lower"] + 0.05
    gap = printed["pyscf_sos.bound_gap(singlet, triplet)"]
    assert gap.lower <= triplet.e_tot - singlet.e_tot <= gap.upper < gap.lower + 3e-3
    assert printed["pyscf_sos.load('gap.h5').verify()"] == pytest.approx(tuple(gap), abs=1e-9)
    assert page.upper == pytest.approx(singlet.e_tot, abs=1e-7)
    width = singlet.e_tot + 1e-3 - page.lower
    assert printed["singlet.bracket(upper + 0.001).width"] == pytest.approx(width, abs=1e-5)
    virtual = singlet.fcisolver.make_rdm1(singlet.ci, 7, 10).diagonal()[5:].sum()
    assert printed["found.lower"] <= virtual <= printed["found.upper"] < page.found.lower + 0.06


def check_pyscf(page, printed):
    bonds = (1.1, 1.15, 1.2, 1.5)
    molecules = [page.mol.set_geom_(f"N 0 0 0; N 0 0 {bond}", inplace=False) for bond in bonds]
    exact = [mol.RHF().run().CASCI(6, 6).kernel()[0] for mol in molecules]
    bounds = [printed["sos.e_sos"], *page.curve, *printed["[result.e_sos for result in results]"]]
    for bound, point in zip(bounds, (0, 0, 1, 2, 0, 3), strict=True):
        assert is_just_below(bound, exact[point], 0.015)
    solvated = solvent.PCM(mcscf.CASCI(page.anion.RHF().PCM().run(), 4, 6)).run().e_tot
    assert printed["solvated.e_sos"] == pytest.approx(solvated, abs=2e-5)  # two holes
    optimised = page.mf.CASSCF(6, 6).run()
    assert is_just_below(printed["mc.fcisolver.e_sos"], optimised.e_tot, 0.01)
    assert printed["mc.e_tot"] == pytest.approx(printed["mc.fcisolver.e_sos"], abs=1e-5)
    assert page.forces == pytest.approx(-optimised.nuc_grad_method().kernel(), abs=0.01)


def check_resources(page, printed):
    exact = fci.FCI(page.mol.RHF().run()).kernel()[0]
    assert abs(lowest(page.found.fit.hamiltonian) - exact) <= printed["found.errors.fit"]
    assert printed["found.errors.total"] <= 1.6e-3
    with np.load("factors.npz") as tables:
        assert tables["n_electrons"] == 6


def check_states(page, printed):
    ham = page.ground.get_hamiltonian()
    solver = fci.addons.fix_spin(fci.direct_spin1.FCI(), ss=0).set(pspace_size=300)
    levels, states = solver.kernel(ham.h1, ham.eri, 6, 8, nroots=2)  # the second is the B1 state
    assert "irrep B1 of C2v" in printed["excited.certificate.describe_states()"]
    for name, width in (("excited", 1e-3), ("second", 0.01)):
        gap = printed[f"pyscf_sos.bound_gap(ground, {name})"]
        assert gap.lower <= levels[1] - levels[0] <= gap.upper < gap.lower + width
    assert (
        0.95 < printed["pyscf_sos.bound_overlap(ground, second, mf.e_tot)"] < states[0][0, 0] ** 2
    )


def check_three_index(page, printed):
    """How far the first run gets in its four seconds depends on the machine."""
    ham, coupled = page.sos.get_hamiltonian(), page.mf.CCSD().run()
    nearly_exact = coupled.e_tot + coupled.ccsd_t()  # within 1 mHa of FCI
    assert page.sos.certificate.verify(ham) == pytest.approx(printed["sos.e_sos"], abs=1e-9)
    assert printed["sos.e_sos"] < nearly_exact and printed["sos.ci.solver"] == "lowrank"
    assert is_just_below(page.result.certificate.verify(ham), nearly_exact, 0.02)


def check_tutorial(page, printed):
    exact = page.triplet.e_tot - page.singlet.e_tot
    assert (printed["ncas"], printed["electrons"]) == (8, 8) and not page.gap.assumed
    assert 0 < printed["lower"] <= exact <= printed["upper"] < exact + 2e-3
    shown = (ROOT / "docs" / "tutorial.md").read_text(encoding="utf-8").split("```text\n")[1]
    ends, *words = shown.split("\n```")[0].splitlines()
    assert words == str(page.gap).splitlines()[1:]
    stated = [float(match[0]) for match in FIGURE.finditer(ends)]
    assert stated[:2] == pytest.approx(list(page.gap), abs=1e-4)


CHECKS = {
    "README.md": check_readme,
    "api.md": check_api,
    "certificates.md": check_certificates,
    "command-line.md": check_command_line,
    "comparisons.md": check_comparisons,
    "complex.md": check_complex,
    "costs.md": check_costs,
    "estimates.md": check_estimates,
    "files.md": check_files,
    "fit.md": check_fit,
    "lattice.md": check_lattice,
    "momentum.md": check_momentum,
    "openfermion.md": check_openfermion,
    "properties.md": check_properties,
    "pyscf.md": check_pyscf,
    "resources.md": check_resources,
    "states.md": check_states,
    "three-index.md": check_three_index,
    "tutorial.md": check_tutorial,
}
SLOW_PAGES = (
    *("comparisons.md", "estimates.md", "momentum.md", "properties.md", "pyscf.md"),
    *("complex.md", "resources.md", "three-index.md", "tutorial.md"),
)


def test_every_page_with_code_has_its_check():
    assert {page.name for page in PAGES if python_blocks(page)} == set(CHECKS)


@pytest.mark.parametrize(
    "name",
    [pytest.param(name, marks=[pytest.mark.slow] * (name in SLOW_PAGES)) for name in CHECKS],
)
def test_code_prints_what_is_true(name, tmp_path, monkeypatch):
    if name == "estimates.md":
        pytest.importorskip("pyscf.cas_ac0", reason="needs the extra 'ac0'")
    monkeypatch.chdir(tmp_path)
    (page,) = (page for page in PAGES if page.name == name)
    CHECKS[name](*run_page(page))


@pytest.mark.parametrize(
    "line",
    [
        "print(-1.2345)  # -1.232: a bound",
        "print(3.41e8)  # 3.14e8 Toffolis",
        "print('0 <= gap; not proven')  # proven: the singlet lies lower",
    ],
)
def test_a_false_comment_is_caught(line, tmp_path):
    (page := tmp_path / "page.md").write_text(f"```python\nprint(1.2345)  # 1.23\n{line}\n```\n")
    with pytest.raises(AssertionError, match=re.escape(line.partition("# ")[2])):
        run_page(page)


def links(page):
    prose = re.sub(r"```.*?```|`[^`]*`", "", page.read_text(encoding="utf-8"), flags=re.DOTALL)
    return re.findall(r"\]\(([^)#:]*)(?:#([^)]*))?\)", prose)


def test_the_readme_leads_to_every_page():
    assert set(PAGES[1:]) <= {ROOT / target for target, _ in links(PAGES[0])}


@pytest.mark.parametrize("page", [p for p in PAGES if links(p)], ids=lambda p: p.name)
def test_links_lead_somewhere(page):
    for target, anchor in links(page):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]


@pytest.fixture
def example(tmp_path, monkeypatch, capsys):
    """Runs a script, and returns what it printed."""

    def run(command):
        monkeypatch.setattr(sys, "argv", command.split())
        runpy.run_path(str(ROOT / "examples" / sys.argv[0]), run_name="__main__")
        return capsys.readouterr().out

    monkeypatch.chdir(tmp_path)
    return run


@pytest.fixture
def drawing(example):
    """Runs a script, and returns the axes of the picture that it saved."""
    pyplot = pytest.importorskip("matplotlib.pyplot", reason="needs the extra 'plot'")
    pyplot.switch_backend("agg")

    def draw(command, picture):
        example(command)
        assert pyplot.imread(picture).std() > 0
        return pyplot.gcf().axes

    yield draw
    pyplot.close("all")


def test_the_example_of_bounds(example):
    rows = [line.split() for line in example("bounds.py").splitlines()[1:]]
    energies = [float(row[1]) for row in rows]
    mol = gto.M(atom="O 0 0 0; H 0 0.79 0.61; H 0 -0.79 0.61", basis="sto-3g", verbose=0)
    assert len(rows) == 6 and energies == sorted(energies)
    assert energies[-2:] == pytest.approx([fci.FCI(mol.RHF().run()).kernel()[0]] * 2, abs=5e-5)


@pytest.mark.slow
def test_the_example_of_resource_estimation(example):
    output = example("resource_estimation.py")
    solved, minimised, truncated = map(float, re.findall(r"Toffolis = (\S+)", output))
    assert solved > minimised > truncated
    bound, proven = map(float, re.findall(r"(?:N2: lower bound|prove) (-[\d.]+)", output))
    assert bound == pytest.approx(proven, abs=2e-6) and bound < -107.654123  # FCI


@pytest.mark.slow
def test_the_example_of_dissociation(drawing):
    curves, _ = drawing("dissociation.py H2O --points 2", "H2O.png")
    *bounds, exact = (line.get_ydata() for line in curves.lines)
    y, z = 0.7 * np.sin(np.radians(52.25)), 0.7 * np.cos(np.radians(52.25))
    mol = gto.M(atom=f"O 0 0 0; H 0 {y} {z}; H 0 {-y} {z}", basis="sto-3g", verbose=0)
    assert exact[0] == pytest.approx(fci.FCI(mol.RHF().run()).kernel()[0], abs=1e-7)
    errors = np.subtract(exact, bounds)
    assert errors.shape == (5, 2) and np.all(errors > 0) and np.all(errors[0] < 2e-3)
    assert np.all(np.diff(errors, axis=0) > -1e-5)  # each program is weaker than the last


@pytest.mark.slow
def test_the_example_of_bands(drawing):
    dipole, gap = drawing("bands.py --points 2 --algebras dqg", "bands.png")
    for axes, widest in ((dipole, 1.0), (gap, 20.0)):
        (band,), (exact,) = axes.collections, axes.lines
        outline = band.get_paths()[0].vertices
        assert len(exact.get_xdata()) == 2
        for bond, value in exact.get_xydata():
            ends = outline[outline[:, 0] == bond, 1]
            assert ends.min() <= value <= ends.max() < ends.min() + widest


@pytest.mark.slow
def test_the_example_of_levels(drawing):
    (axes,) = drawing("levels.py --molecules CH2 --algebras dqg", "levels.png")
    assert len(axes.patches) == len(axes.lines) == 3
    for band, line in zip(axes.patches, axes.lines):
        assert 0 < line.get_ydata()[0] - band.get_y() < band.get_height() < 1
