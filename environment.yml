# conda env create -f environment.yml && conda activate dolfinx-isometry && pip install .
name: dolfinx-isometry
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python>=3.12
  - fenics-dolfinx=0.11
  - petsc=*=real_*
  - petsc4py
  - mpich
  # Left free, this can be BLIS with the reference LAPACK, and a solve takes 1.5 times as long.
  - libblas=*=*openblas
  - h5py
  - matplotlib
  - meshio>=5.3.5
  - numpy
  - pillow
  - pyvista
  - scipy
  - threadpoolctl>=3
  - pip
