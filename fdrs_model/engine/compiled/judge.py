"""The stopping test of `verdicts/stopping.py`, by its twin."""

from functools import cached_property

from fdrs_model.core import native
from fdrs_model.engine.compiled.twin import Twin
from fdrs_model.engine.program import Candidate
from fdrs_model.engine.settings import Settings
from fdrs_model.engine.verdicts.scales import Scales
from fdrs_model.engine.verdicts.trial import Trial


class CompiledJudge:
    def __init__(self, twin: Twin, settings: Settings) -> None:
        self.program, self.units, self.settings = twin.program, twin.units, settings
        self._core = native.Judge(twin.core, settings.eps_abs, settings.eps_rel)

    @cached_property
    def scales(self) -> Scales:
        return Scales(self.program, self.units)

    def test(self, candidate: Candidate, settled: bool = True) -> Trial:
        point, *errors = self._core.test(candidate, settled)
        return Trial(Candidate(*point), *errors)
