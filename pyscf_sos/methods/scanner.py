"""Bounds along a path of geometries, each from the last one's solution."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from pyscf import gto, lib

from pyscf_sos.control.stop import current_stop, stoppable
from pyscf_sos.methods.active_space import ActiveSpace
from pyscf_sos.methods.orbitals import spatial_orbitals
from pyscf_sos.methods.scan_point import ScanPoint
from pyscf_sos.pipeline.named_algebras import WarmSolver


class Scanner(lib.SinglePointScanner, ActiveSpace):
    """Call it with a molecule or a geometry to get the bound there."""

    def __init__(self, sos: Any) -> None:
        self.__dict__.update(sos.__dict__)
        self._scf, self._warm = sos._scf.as_scanner(), WarmSolver()
        self.fcisolver = sos.fcisolver.copy()
        # Moving the fitted integrals or the solvent must not move the original's.
        for name in ("with_df", "with_solvent"):
            if (part := getattr(sos, name)) is not None:
                setattr(self, name, copy := part.copy())
                if hasattr(part, "grids"):
                    copy.grids = part.grids.copy()
                if part is getattr(sos._scf, name, None):
                    setattr(self._scf, name, copy)
        self._last: ScanPoint | None = None
        self._chosen = False
        if self.mo_coeff is not None:
            if self._scf.mo_coeff is None:
                self._scf.run()
            self._settle_orbitals()
            self._last = ScanPoint.of(self._scf, self.mo_coeff)

    @stoppable()
    def __call__(self, mol_or_geometry: Any, mo_coeff: Any = None) -> float:
        mol = mol_or_geometry
        if not isinstance(mol, gto.MoleBase):
            mol = self.mol.set_geom_(mol_or_geometry, inplace=False)
        last = self._last
        if last is not None and self.mo_coeff is not None:
            last = self._last = replace(last, orbitals=spatial_orbitals(self.mo_coeff))
            self._chosen = self._chosen or not last.in_energy_order(self.ncore, self.ncas)
        sizes = self.ncore, self.ncas
        self.reset(mol)
        self._scf(mol)
        here = ScanPoint.of(self._scf, self._scf.mo_coeff if mo_coeff is None else mo_coeff)
        if mo_coeff is None and last is not None:
            here = here.following(last, *sizes, self._chosen)
        energy = self.kernel(here.orbitals)[0]
        self._last = replace(here, orbitals=self.mo_coeff)
        current_stop().propagate()  # stops the whole scan; this point's bound is kept
        return energy
