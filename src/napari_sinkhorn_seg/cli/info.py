"""`sinkhorn-seg info`."""

import argparse
import json

from napari_sinkhorn_seg.cli.console import (
    say,
    warnings_after_success,
    with_flags,
)
from napari_sinkhorn_seg.io.stacks import StackInfo, read_info


def info(args: argparse.Namespace) -> None:
    with warnings_after_success():
        info = read_info(args.stack, scene=args.scene, time=args.time, axes=args.axes)
    say(_info_as_json(info) if args.json else _info_as_text(info))


def _info_as_json(info: StackInfo) -> str:
    return json.dumps(
        {
            "shape_czyx": info.shape_czyx,
            "voxel_size_um": info.voxel_size_um,
            "channels": info.channel_names,
            "roles": {role: index + 1 for role, index in info.channels.assigned().items()},
            "scenes": info.scenes,
            "scene": info.origin.scene + 1,
            "times": info.times,
            "z_scan": info.origin.z_scan or None,
            "marks": info.marks or None,
            "notices": list(map(with_flags, info.notices)),
        }
    )


def _info_as_text(info: StackInfo) -> str:
    role_of = {index: role for role, index in info.channels.assigned().items()}
    size = " × ".join(f"{size:.4g}" if size else "?" for size in info.stated_size_um)
    remedy = "" if info.voxel_size_um else "; give it with --voxel-size Z Y X"
    sections = {
        "Shape": [" × ".join(map(str, info.shape_czyx)) + " (channels, z, y, x)"],
        "Voxel size": [f"{size} µm (z, y, x){remedy}"],
        "Z scan": [info.origin.z_scan or "not recorded"],
        "Channels": [
            f"{index + 1}  {name or '(unnamed)'}: {role_of.get(index, 'no role')}"
            for index, name in enumerate(info.channel_names)
        ],
        "Scenes": [f"{number}  {name}" for number, name in enumerate(info.scenes, 1)],
        "Time points": [str(info.times)],
        "Notices": list(map(with_flags, info.notices)),
    }
    return "\n".join(
        f"{'' if place else title:<13}{line}"
        for title, lines in sections.items()
        for place, line in enumerate(lines)
    )
