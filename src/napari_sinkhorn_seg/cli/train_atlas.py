"""`sinkhorn-seg train-atlas`."""

import argparse
import warnings
from contextlib import suppress
from pathlib import Path

from napari_sinkhorn_seg.atlas.training import train_atlas
from napari_sinkhorn_seg.cli.console import progress_bar, say, warnings_after_success
from napari_sinkhorn_seg.cli.options import expand
from napari_sinkhorn_seg.errors import InputError
from napari_sinkhorn_seg.io.atlases import load_atlas, save_atlas
from napari_sinkhorn_seg.io.atomic import check_writable
from napari_sinkhorn_seg.io.tables.cell_table import read_training_table, table_of
from napari_sinkhorn_seg.io.tables.table import read_table

# Measured on real heads: three alone name 0.72 of the cells, and seventy 0.87.
_FEW_WORMS = 10


def run(args: argparse.Namespace) -> int:
    out, region = Path(args.out), args.region or "auto"
    # A table given twice counts once.
    tables = {path.resolve(): path for path in map(table_of, expand(args.tables))}
    if out.resolve() in tables or _is_worm(out):
        raise InputError(f"--out would replace the table {out}. Choose another name.")
    check_writable(out.parent)
    with warnings_after_success(), progress_bar() as progress:
        start = None
        if args.start:
            start = load_atlas(None if args.start == "bundled" else args.start, region)
        elif 0 < len(tables) < _FEW_WORMS:
            warnings.warn(
                f"An atlas of fewer than {_FEW_WORMS} worms is weak. For hermaphrodites, "
                "--start bundled adapts the bundled atlas to yours instead.",
                stacklevel=1,
            )
        worms = {}
        for done, path in enumerate(tables.values()):
            progress(0.2 * done / len(tables), "Reading the tables")
            worms[path] = read_training_table(path, voxel_size_um=args.voxel_size_um)
        progress(0.2, "Training")
        atlas = train_atlas(
            [cells for cells, _ in worms.values()],
            start=start,
            title=args.title or out.stem,
            region=region,
            credit=args.credit,
        )
        save_atlas(atlas, out)
    for path, (_, account) in worms.items():
        say(f"{path}: {account}.")
    if learned := atlas.appearance.learned:
        say(f"Learned from the tables besides position and colour: {' and '.join(learned)}.")
    say(f"Wrote {out}: {len(atlas.names)} neurons of the {atlas.region}.")
    return 0


def _is_worm(path: Path) -> bool:
    """As after `--out *.csv`, which the shell turns into the first table."""
    with suppress(InputError):
        return read_table(path, {"x_um": ["x_um"]}).has("x_um")
    return False
