"""Packing on the exact graph of parts, which is small whatever the problem's own form."""

import torch

from torchhgp.kernels.level import Parts
from torchhgp.search.context import Context
from torchhgp.search.limits.routes import RouteLimit
from torchhgp.search.options import Options
from torchhgp.search.preparation.finest import finest_level
from torchhgp.search.problem import Problem


@torch.inference_mode()
def only_pack(problem: Problem, valid: Parts, options: Options, context: Context) -> Parts:
    coarse, alone = problem.contracted(valid.ids.cpu().numpy()), Parts(context.ids(valid.total), valid.total)
    return valid.through(RouteLimit(coarse, finest_level(coarse, context), options, context).pack(alone))
