"""Write the stacks, truths and atlases in sample_data/."""

from pathlib import Path

from napari_sinkhorn_seg.io.atlases import save_atlas
from napari_sinkhorn_seg.io.spreadsheet import write_csv
from napari_sinkhorn_seg.io.stacks.tiff import write_stack
from napari_sinkhorn_seg.synthetic.render import BARE
from napari_sinkhorn_seg.synthetic.samples import five_neurons, synthetic_head

FOLDER = Path(__file__).parents[1] / "sample_data"
# As coarse as real stacks come, which keeps the file small.
VOXEL_SIZE_UM = (1.5, 0.5, 0.5)

# Without gut, so that its nuclei stay where the released examples and their tables have them.
head = synthetic_head(voxel_size_um=VOXEL_SIZE_UM, look=BARE, radius_um=1.3)
samples = {"head": head, "five_neurons": five_neurons()}
for name, sample in samples.items():
    write_stack(FOLDER / f"{name}.tif", sample.stack)
    save_atlas(sample.atlas, FOLDER / f"{name}.atlas.csv")
    write_csv(
        FOLDER / f"{name}.truth.csv",
        ("name", "x_um", "y_um", "z_um", "red", "green", "blue"),
        zip(
            sample.truth.names,
            *sample.truth.xyz_um.round(3).T,
            *sample.truth.colours.round(1).T,
            strict=True,
        ),
    )
