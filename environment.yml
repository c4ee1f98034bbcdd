# What Firedrake and vk-firedrake need from conda-forge. scripts/with-firedrake builds its environment from this list,
# and docs/installation.md shows how to use it by hand. Only versions that must match are pinned.
name: vk-firedrake
channels:
  - conda-forge
dependencies:
  # PyPI must have wheels of VTK and islpy for this Python, and they come late for a new one.
  - python=3.12
  # Each release of Firedrake asks for one release of petsc4py.
  - petsc4py=3.26.0
  - petsc=3.26.*=real*
  - openmpi
  - mpi4py
  - numpy
  - scipy

  # Firedrake, h5py and libsupermesh are compiled once, and Firedrake compiles its kernels as it runs.
  # It compiles them at -O2 with GCC 15 or later, whose -O3 gets some wrong, and the residual's are then a third slower.
  - gcc=14
  - gxx=14
  - gfortran=14
  - cmake
  - cython
  - ninja
  - pkg-config
  - setuptools>=77.0.3

  # Gmsh's wheel links to these, even where there is no screen.
  - libgl
  - libglu
  - xorg-libxcursor
  - xorg-libxft
  - xorg-libxinerama

  - pip
  - uv
  - pip:
      - -r scripts/environment/requirements.txt
variables:
  # Firedrake recognises a compiler by its name, and does not know the long names that conda gives them.
  OMPI_CC: gcc
  OMPI_CXX: g++
