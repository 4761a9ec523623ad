name: napari-texden
display_name: TexDen
categories: [Image Processing, Segmentation, IO]
contributions:
  commands:
    - id: napari-texden.auto
      title: Denoise (automatic)
      python_name: napari_texden.widgets.denoiser:auto
    - id: napari-texden.gilboa
      title: Texture-preserving TV (Gilboa)
      python_name: napari_texden.widgets.denoiser:gilboa
    - id: napari-texden.mttv
      title: Multiscale Tikhonov-TV (MTTV)
      python_name: napari_texden.widgets.denoiser:mttv
    - id: napari-texden.casaca
      title: Wave-atom diffusion (Casaca)
      python_name: napari_texden.widgets.denoiser:casaca
    - id: napari-texden.li
      title: Texture-detecting TV (Li)
      python_name: napari_texden.widgets.denoiser:li
    - id: napari-texden.grasmair
      title: Locally adaptive TV (Grasmair)
      python_name: napari_texden.widgets.denoiser:grasmair
    - id: napari-texden.rof
      title: Total variation (ROF)
      python_name: napari_texden.widgets.denoiser:rof
    - id: napari-texden.network
      title: Small network, trained on simulations
      python_name: napari_texden.widgets.denoiser:network
    - id: napari-texden.deconvolve
      title: Deconvolve
      python_name: napari_texden.widgets.deconvolve.widget:Deconvolve
    - id: napari-texden.compare
      title: Compare methods
      python_name: napari_texden.widgets.compare.widget:Compare
    - id: napari-texden.segment
      title: Segment and score
      python_name: napari_texden.widgets.segment.widget:Segment
    - id: napari-texden.measure
      title: Measure objects
      python_name: napari_texden.widgets.measure.widget:Measure
    - id: napari-texden.plots
      title: Noise and residual plots
      python_name: napari_texden.widgets.plots.widget:Plots
    - id: napari-texden.resolution
      title: Resolution of twins (FRC, FSC)
      python_name: napari_texden.widgets.resolution:ResolutionPlot
    - id: napari-texden.pyramid
      title: Cartoon pyramid
      python_name: napari_texden.widgets.pyramid:CartoonPyramid
    - id: napari-texden.series
      title: Series of a file
      python_name: napari_texden.widgets.series:Series
    - id: napari-texden.read_mrc
      title: Open MRC
      python_name: napari_texden.widgets.layers.opening:get_reader
    - id: napari-texden.read
      title: Open TIFF, OME-Zarr, HDF5, Imaris or a microscope's own format
      python_name: napari_texden.widgets.layers.opening:get_reader
    - id: napari-texden.write
      title: Save with axes, pixel size and channels
      python_name: napari_texden.io.plugin:write_layers
    - id: napari-texden.write_tiff
      title: Save as OME-TIFF
      python_name: napari_texden.io.plugin:write_tiff
    - id: napari-texden.write_mrc
      title: Save as MRC
      python_name: napari_texden.io.plugin:write_image
    - id: napari-texden.sample_cells
      title: Fluorescence z-stack (simulated)
      python_name: napari_texden.samples:cells
    - id: napari-texden.sample_widefield
      title: Hazy widefield stack, with beads (simulated)
      python_name: napari_texden.samples:widefield
    - id: napari-texden.sample_micrograph
      title: Cryo-EM micrograph (simulated)
      python_name: napari_texden.samples:micrograph
    - id: napari-texden.sample_vesicles
      title: Movie of vesicles and flashes (simulated)
      python_name: napari_texden.samples:vesicles
    - id: napari-texden.sample_half_tomograms
      title: Half tomograms (simulated)
      python_name: napari_texden.samples:half_tomograms
    - id: napari-texden.sample_curtains
      title: FIB-SEM face with curtains (simulated)
      python_name: napari_texden.samples:curtains
    - id: napari-texden.sample_mosaic
      title: Texture mosaic (simulated)
      python_name: napari_texden.samples:mosaic
    - id: napari-texden.sample_shapes
      title: Shapes with growing noise (simulated)
      python_name: napari_texden.samples:shapes
    - id: napari-texden.sample_spiral
      title: Spiral (simulated)
      python_name: napari_texden.samples:spiral
    - id: napari-texden.sample_speckle
      title: Coins with speckle (simulated)
      python_name: napari_texden.samples:speckle
  widgets:
    - {command: napari-texden.auto, display_name: Denoise (automatic)}
    - {command: napari-texden.gilboa, display_name: Texture-preserving TV (Gilboa)}
    - {command: napari-texden.mttv, display_name: Multiscale Tikhonov-TV (MTTV)}
    - {command: napari-texden.casaca, display_name: Wave-atom diffusion (Casaca)}
    - {command: napari-texden.li, display_name: Texture-detecting TV (Li)}
    - {command: napari-texden.grasmair, display_name: Locally adaptive TV (Grasmair)}
    - {command: napari-texden.rof, display_name: Total variation (ROF)}
    - {command: napari-texden.network, display_name: "Small network, trained on simulations"}
    - {command: napari-texden.deconvolve, display_name: Deconvolve}
    - {command: napari-texden.compare, display_name: Compare methods}
    - {command: napari-texden.segment, display_name: Segment and score}
    - {command: napari-texden.measure, display_name: Measure objects}
    - {command: napari-texden.plots, display_name: Noise and residual plots}
    - {command: napari-texden.resolution, display_name: "Resolution of twins (FRC, FSC)"}
    - {command: napari-texden.pyramid, display_name: Cartoon pyramid}
    - {command: napari-texden.series, display_name: Series of a file}
  menus:
    napari/file/io_utilities:
      - command: napari-texden.series
    napari/layers/filter:
      - command: napari-texden.auto
      - command: napari-texden.gilboa
      - command: napari-texden.mttv
      - command: napari-texden.casaca
      - command: napari-texden.li
      - command: napari-texden.grasmair
      - command: napari-texden.rof
      - command: napari-texden.network
      - command: napari-texden.deconvolve
      - command: napari-texden.pyramid
    napari/layers/segment:
      - command: napari-texden.segment
    napari/layers/measure:
      - command: napari-texden.measure
      - command: napari-texden.compare
      - command: napari-texden.plots
      - command: napari-texden.resolution
  readers:
    - command: napari-texden.read_mrc
      accepts_directories: false
      filename_patterns: [
        "*.mrc", "*.mrcs", "*.map", "*.rec", "*.st", "*.ali",
        "*.mrc.gz", "*.mrcs.gz", "*.map.gz", "*.rec.gz", "*.st.gz", "*.ali.gz",
        "*.mrc.bz2", "*.mrcs.bz2", "*.map.bz2", "*.rec.bz2", "*.st.bz2", "*.ali.bz2",
      ]
    - command: napari-texden.read
      accepts_directories: true
      filename_patterns: [
        "*.tif", "*.tiff", "*.btf", "*.tf8", "*.zarr", "*.czi", "*.nd2", "*.lif", "*.oib", "*.dm3", "*.dm4", "*.emd",
        "*.h5", "*.hdf5", "*.hdf", "*.ims", "*.lsm", "*.stk", "*.qptiff", "*.dv", "*.r3d", "*.nwb", "*.nxs",
      ]
  writers:
    # napari offers writers of a single layer first, in this order.
    - command: napari-texden.write_tiff
      display_name: OME-TIFF
      layer_types: [image]
      filename_extensions: [.ome.tif, .ome.tiff]
    - command: napari-texden.write
      display_name: TIFF, OME-Zarr or HDF5, calibrated
      layer_types: ["image*", "labels*"]
      filename_extensions: [.ome.tif, .ome.tiff, .tif, .tiff, .ome.zarr, .zarr, .h5, .hdf5]
    - command: napari-texden.write_mrc
      display_name: MRC
      layer_types: [image]
      filename_extensions: [.mrc, .mrcs, .map, .rec, .st, .ali]
  sample_data:
    - {command: napari-texden.sample_cells, key: cells, display_name: Fluorescence z-stack (simulated)}
    - {command: napari-texden.sample_widefield, key: widefield, display_name: "Hazy widefield stack, with beads (simulated)"}
    - {command: napari-texden.sample_micrograph, key: micrograph, display_name: Cryo-EM micrograph (simulated)}
    - {command: napari-texden.sample_vesicles, key: vesicles, display_name: Movie of vesicles and flashes (simulated)}
    - {command: napari-texden.sample_half_tomograms, key: half_tomograms, display_name: Half tomograms (simulated)}
    - {command: napari-texden.sample_curtains, key: curtains, display_name: FIB-SEM face with curtains (simulated)}
    - {command: napari-texden.sample_mosaic, key: mosaic, display_name: Texture mosaic (simulated)}
    - {command: napari-texden.sample_shapes, key: shapes, display_name: Shapes with growing noise (simulated)}
    - {command: napari-texden.sample_spiral, key: spiral, display_name: Spiral (simulated)}
    - {command: napari-texden.sample_speckle, key: speckle, display_name: Coins with speckle (simulated)}
