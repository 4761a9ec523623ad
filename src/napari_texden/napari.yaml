name: napari-texden
display_name: TexDen
contributions:
  commands: []
