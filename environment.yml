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
  - h5py
  - matplotlib
  - meshio>=5.3.5
  - numpy
  - pillow
  - pyvista
  - scipy
  - threadpoolctl>=3
  - pip
