"""What blurs an image: a light microscope's optics, a measured PSF, or an electron microscope's CTF."""
