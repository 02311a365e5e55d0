"""How ``verify`` states its verdict, a molecule, and a bracket or gap."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from pyscf_sos.cli.report import Report, Statement
from pyscf_sos.cli.statements import rounded_down, rounded_up, sector_fields
from pyscf_sos.errors import ContradictionError, VerificationError
from pyscf_sos.integrals.molecule import Molecule
from pyscf_sos.proofs.bracket import Bracket
from pyscf_sos.proofs.gap import Gap
from pyscf_sos.proofs.wording import energy_range, species_name


def verdict(
    failure: VerificationError | ContradictionError | None, assumed: Sequence[str], report: Report
) -> Statement:
    if failure is not None:
        return refusal(failure, report)
    if not assumed:
        return {"verified": True}, {"verified": "yes"}
    caveat = f"the {' and the '.join(assumed)} end rests on a number that is assumed, not proven"
    report.warn(caveat)
    return {"verified": True}, {"verified": f"yes, but {caveat}"}


def refusal(error: VerificationError | ContradictionError, report: Report) -> Statement:
    """Say why the claim is not verified, and return the start of the result."""
    cause = error.cause if isinstance(error, VerificationError) else "crossed"
    report.say(f"not verified: {error}")
    if cause == "electrons":
        report.say("to check it for its own electrons, give them with --nelec NA,NB")
    fields = {"verified": False, "reason": str(error), "cause": cause}
    return fields, {"verified": "no", "cause": cause}


def molecule_statement(molecule: Molecule | None) -> Statement:
    if molecule is None:
        return {"molecule": None}, {}
    return {"molecule": molecule.fields()}, molecule.lines()


def gap_statement(gap: Gap) -> Statement:
    fields = _ends(gap) | {"kind": "gap", "sign": gap.sign}
    lines = {"gap": energy_range(gap.lower, gap.upper, "E(b) - E(a)"), "sign": gap.verdict()}
    for label, side in (("a", gap.a), ("b", gap.b)):
        fields[label], own = _side(side, label)
        lines |= own
    return fields, lines


def bracket_statement(bracket: Bracket) -> Statement:
    if len(bracket.species) == 1:
        fields, lines = _species(bracket)
    else:
        fields, lines = _side(bracket, "species")
        lines = {"sum": f"{rounded_down(bracket.lower)} to {rounded_up(bracket.upper)}"} | lines
    return fields | {"kind": "bracket"}, lines


def _ends(proof: Bracket | Gap) -> dict[str, Any]:
    return {name: getattr(proof, name) for name in ("lower", "upper", "width", "assumed")}


def _side(side: Bracket, label: str) -> Statement:
    fields, lines = _ends(side) | {"species": list[Any]()}, dict[str, str]()
    for k, species in enumerate(side.species, 1):
        own_fields, own_lines = _species(species)
        fields["species"].append(own_fields)
        prefix = f"{label} {k}" if len(side.species) > 1 else label
        lines |= {f"{prefix}: {name}": line for name, line in own_lines.items()}
    return fields, lines


def _species(bracket: Bracket) -> Statement:
    certificate, witness = bracket.certificate, bracket.witness
    fields, lines = _ends(bracket), {"state": species_name(bracket)}
    proofs = {
        "lower": (rounded_down(bracket.lower), certificate and f"{certificate.algebra} squares"),
        "upper": (rounded_up(bracket.upper), witness),
    }
    for side, (digits, proof) in proofs.items():
        source = "assumed, not proven" if side in bracket.assumed else proof and f"by {proof}"
        lines[f"{side} bound"] = f"{digits} ({source})" if source else "none"
    if (about := witness or certificate) is not None:
        fields |= sector_fields(about)
        lines["holds for"] = about.describe_states()
    molecule_fields, molecule_lines = molecule_statement(bracket.molecule)
    return fields | molecule_fields | {"state": lines["state"]}, lines | molecule_lines
