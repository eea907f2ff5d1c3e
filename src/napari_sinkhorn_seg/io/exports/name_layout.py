from napari_sinkhorn_seg.anatomy.name_layout import leader_end, place_names  # noqa: F401
