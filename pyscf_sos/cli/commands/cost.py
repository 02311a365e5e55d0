"""``pyscf-sos cost``."""

from __future__ import annotations

from argparse import Namespace

from pyscf_sos.certificate import Certificate, without_symmetry
from pyscf_sos.cli.inputs import read_proof
from pyscf_sos.cli.pricing import adapter, priced
from pyscf_sos.cli.pricing_effort import default_energy_effort, pricing_effort, writing_out_effort
from pyscf_sos.cli.report import Exit, Report
from pyscf_sos.verifier.effort import Limits
from pyscf_sos.verifier.vacuity import warn_if_possibly_vacuous


def run(args: Namespace, report: Report) -> Exit:
    certificate = read_proof(args, Certificate.load)
    if certificate.target is not None:
        adapter().checks.check_priceable(certificate)  # before a limit can hide the cause
    limits = Limits.chosen(certificate.norb, args.max_work, args.max_memory)
    effort = writing_out_effort(certificate)
    limits.check(effort.steps, effort.scratch)
    certificate = without_symmetry(certificate)
    effort += pricing_effort(certificate)
    limits.check(effort.steps, effort.nbytes(certificate.norb))
    warn_if_possibly_vacuous(certificate)
    decomposition = adapter().from_certificate(certificate)
    if args.energy is None:
        from openfermion_sos.costs.circuit.tables import has_dfthc_form

        effort += default_energy_effort(certificate, has_dfthc_form(certificate))
        limits.check(effort.steps, effort.nbytes(certificate.norb))
    report.result(*priced(decomposition, args.energy, args))
    return Exit.SUCCESS
