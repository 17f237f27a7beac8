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
  - slepc4py
  - mpich
  # Left free, this can be BLIS with the reference LAPACK, and a solve takes 1.5 times as long.
  - libblas=*=*openblas
  - cssselect2>=0.8
  - ezdxf>=1.4
  - h5py
  - matplotlib
  - meshio>=5.3.5
  - numpy
  - pillow
  - pyvista>=0.47
  - scipy
  - shapely>=2.1
  - svgelements>=1.9
  - threadpoolctl>=3
  - tinycss2>=1.5
  # conda-forge has no Netgen or IPC Toolkit, so pip brings those with the package.
  - pip
