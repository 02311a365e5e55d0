"""Which state ``bound`` and ``bracket`` are asked for, and whether the file names another."""

from __future__ import annotations

from pyscf_sos.certificate import Target
from pyscf_sos.cli.report import Report
from pyscf_sos.errors import NotDeterminedError
from pyscf_sos.fcidump.lowest_irrep import possible_irreps
from pyscf_sos.hamiltonian import Hamiltonian
from pyscf_sos.pipeline.options import Options
from pyscf_sos.pipeline.targets import target_for
from pyscf_sos.relaxation.occupations import evident_mismatch
from pyscf_sos.result import Result


def checked_target(ham: Hamiltonian, options: Options, name: str) -> Target | None:
    """An error says how the file ``name`` numbers the irreps."""
    if options.wfnsym is None:
        return target_for(ham, options)
    if ham.orbsym is None:
        raise ValueError(
            f"--wfnsym needs the irreps of the orbitals, but the ORBSYM of {name} is missing, "
            "all 1, or broken by the integrals"
        )
    try:
        return target_for(ham, options)
    except ValueError as error:
        labels = ham._file_labels[: 1 << int(ham.orbsym.max()).bit_length()]
        ids, labels_text = (", ".join(map(str, row)) for row in (range(len(labels)), labels))
        numbering = f"The ids {ids} are {labels_text} in the ORBSYM of {name}"
        raise ValueError(f"{error}. {numbering}") from None


def warn_if_not_isym(result: Result, ham: Hamiltonian, report: Report) -> None:
    """Other programs search only the irrep ``ISYM``, so their energy would be another state's."""
    irrep, target = ham._target_irrep(), result.certificate.target or Target()
    if irrep is None or target.irrep is not None or result.sector not in ("sz", "spin"):
        return
    assert ham.orbsym is not None and ham.nelec is not None
    if irrep not in possible_irreps(ham.orbsym, ham.nelec):
        return  # a placeholder, or the active space has lost that state
    try:
        rdm1s, rdm2s = result.make_rdm12s()
    except NotDeterminedError:
        return
    if evident_mismatch(rdm1s, rdm2s, ham.orbsym, irrep):
        report.warn(
            f"the file has ISYM={ham._file_labels[irrep]}, but the density matrices are those of "
            f"another irrep. The bound covers all irreps; --wfnsym {irrep} bounds the file's alone"
        )
