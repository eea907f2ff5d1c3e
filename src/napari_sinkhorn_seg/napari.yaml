name: napari-sinkhorn-seg
display_name: Sinkhorn Segmentation
visibility: public
categories: [Segmentation, Annotation, IO]
contributions:
  commands:
    - id: napari-sinkhorn-seg.dock
      python_name: napari_sinkhorn_seg.gui.dock:Dock
      title: Segment and name neurons
    - id: napari-sinkhorn-seg.read_results
      python_name: napari_sinkhorn_seg.gui.files:results_reader
      title: Reopen a result or a study
    - id: napari-sinkhorn-seg.read_stack
      python_name: napari_sinkhorn_seg.gui.files:stack_reader
      title: Open a NeuroPAL stack
    - id: napari-sinkhorn-seg.read_centers
      python_name: napari_sinkhorn_seg.gui.files:centres_reader
      title: Open a table of centres
    - id: napari-sinkhorn-seg.write_points
      python_name: napari_sinkhorn_seg.gui.files:write_points
      title: Save centres
    - id: napari-sinkhorn-seg.write_labels
      python_name: napari_sinkhorn_seg.gui.files:write_labels
      title: Save labels
    - id: napari-sinkhorn-seg.sample_head
      python_name: napari_sinkhorn_seg.gui.demo:head
      title: Make a synthetic head
    - id: napari-sinkhorn-seg.sample_tail
      python_name: napari_sinkhorn_seg.gui.demo:tail
      title: Make a synthetic tail
    - id: napari-sinkhorn-seg.sample_five_neurons
      python_name: napari_sinkhorn_seg.gui.demo:five
      title: Make five synthetic neurons
  widgets:
    - command: napari-sinkhorn-seg.dock
      display_name: Segment and name neurons
  readers:
    - command: napari-sinkhorn-seg.read_results
      filename_patterns: ["*run.json", "*state.zip", "*study.json"]
      accepts_directories: true
    - command: napari-sinkhorn-seg.read_stack
      filename_patterns:
        [
          "*.tif", "*.tiff", "*.btf", "*.tf2", "*.tf8", "*.ome", "*.lsm", "*.czi", "*.nd2", "*.lif",
          "*.ims", "*.nd", "*.stk", "*.zarr", "*.zarr.zip", "*.ozx", "*.nwb", "*.mat",
          "*NDTiff.index", "*metadata.txt",
        ]
      accepts_directories: true
    - command: napari-sinkhorn-seg.read_centers
      filename_patterns: ["*.csv"]
      accepts_directories: false
  writers:
    - command: napari-sinkhorn-seg.write_points
      layer_types: [points]
      filename_extensions: [.csv]
      display_name: NeuroPAL centres
    - command: napari-sinkhorn-seg.write_labels
      layer_types: [labels]
      filename_extensions: [.tif, .csv]
      display_name: NeuroPAL labels
  sample_data:
    - command: napari-sinkhorn-seg.sample_head
      key: head
      display_name: Synthetic head
    - command: napari-sinkhorn-seg.sample_tail
      key: tail
      display_name: Synthetic tail
    - command: napari-sinkhorn-seg.sample_five_neurons
      key: five_neurons
      display_name: Five synthetic neurons
  menus:
    napari/layers/segment:
      - command: napari-sinkhorn-seg.dock
