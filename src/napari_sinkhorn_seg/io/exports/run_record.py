"""run.json: what was run on what, and how it went."""

import math
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

import napari_sinkhorn_seg
from napari_sinkhorn_seg.io.text import parse_versioned, versioned

if TYPE_CHECKING:
    from napari_sinkhorn_seg.pipeline.result import Result

_KIND, _VERSION = "run", 1


def describe_run(result: "Result", link: dict[str, Any]) -> dict[str, Any]:
    """`link` locates the stack. Channels, scene and time count from 1, as on the command line."""
    atlas, naming, convergence = result.atlas, result.naming, result.convergence
    return {
        **versioned(_KIND, _VERSION),
        "package_version": napari_sinkhorn_seg.__version__,
        "input": {
            **link,
            "fingerprint": result.fingerprint or None,
            "scene": result.origin.scene + 1,
            "time": result.origin.time + 1,
            "shape_zyx": [int(length) for length in result.shape_zyx],
            "voxel_size_um": [float(size) for size in result.voxel_size_um],
            "channels": {role: int(at) + 1 for role, at in result.channels.assigned().items()},
            "z_scan": result.origin.z_scan or None,
        },
        "atlas": {
            "title": atlas.title,
            "region": atlas.region,
            "neurons": len(atlas.names),
            "animals": atlas.animals,
            "credit": atlas.credit,
        },
        "settings": asdict(result.settings),
        "radius_estimated": result.radius_estimated,
        "animals": naming.animals if naming else None,
        "animal": naming.animal if naming else None,
        "handedness": naming.handedness if naming else None,
        "handedness_probability": float(naming.handedness_probability) if naming else None,
        "right_log_odds": float(naming.right_log_odds) if naming else None,
        "convergence": {
            "converged": bool(convergence.converged),
            "iterations": int(convergence.iterations),
            "loss": [float(loss) if math.isfinite(loss) else None for loss in convergence.loss],
        },
        "warnings": list(result.warnings),
        "nuclei": len(result.nuclei),
        "named": sum(bool(nucleus.name) for nucleus in result.nuclei),
        "confirmed": sum(nucleus.pinned for nucleus in result.nuclei),
        "edited": bool(result.edited),
    }


def parse_run(text: str | bytes, source: object) -> dict[str, Any]:
    return parse_versioned(text, _KIND, _VERSION, source)
