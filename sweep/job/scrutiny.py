"""Checks a model against what it says of itself, at a sample of a job's parameter points."""

import numpy as np

from sweep.errors import InputError
from sweep.models import Model
from sweep.models.declared.box import place
from sweep.models.notes import warn
from sweep.models.structure import conservation, edges, probes
from sweep_kernels.system import Points


def scrutinise(model: Model, points: Points) -> None:
    """Refuses what cannot be run, and warns of what may surprise."""
    probe = probes.Probe(model, points)
    probes.check_structure(model, probe)
    conservation.check_totals(model, probe)
    if model.system.passage:
        _check_that_forcing_ends(model, points)
    of_totals = conservation.notes_on_totals(model)
    warn([*edges.notes(model, probe, model.system), *conservation.notes(model, probe), *of_totals])


def _check_that_forcing_ends(model: Model, points: Points) -> None:
    from sweep_kernels.device.placement import host_device, running_on
    from sweep_kernels.integration.passage import ends_of_forcing

    with running_on(host_device()):
        is_endless = ends_of_forcing(model.system, points) == np.inf
    if is_endless.any():
        columns = zip(model.parameters, points.parameters.T, strict=True)
        swept = {name: values for name, values in columns if np.ptp(values) > 0}
        raise InputError(
            f"The equations depend on t, and never stop changing{place(swept, is_endless)}. "
            + probes.FORCING_ADVICE
        )
