from napari_sinkhorn_seg.io.exports.volumes import write_voxel_table

__all__ = ["write_voxel_table"]
