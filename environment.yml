# The official DOLFINx, and all that tunedwaves and its tests need. `make` builds .venv from this file. By hand:
#   conda env create -f environment.yml && conda activate tunedwaves && pip install --no-deps .
name: tunedwaves
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python=3.12
  - fenics-dolfinx=0.11.0
  - petsc=3.25.4=real*
  - petsc4py=3.25.4
  - slepc4py=3.25.1
  - mpich=5.0.1
  - mpi4py=4.1.2
  # Left alone, the solver may choose BLIS, which is slower here.
  - libblas=*=*openblas
  - c-compiler=2.0.0
  - cffi=2.1.1
  - h5netcdf=1.8.1
  - h5py=3.16.0
  - lazy-loader=0.6
  - matplotlib-base=3.11.2
  - numpy=2.5.4
  - openpyxl=3.1.5
  - scipy=1.18.1
  - threadpoolctl=3.7.0
  - tqdm=4.70.1
  - tskit=1.0.3
  # For installing and testing.
  - hypothesis=6.170.1
  - ipykernel=7.4.0
  - msprime=1.4.2
  - nbclient=0.11.0
  - nbformat=5.11.1
  - pandas=3.0.6
  - pip=26.2.1
  - pytest=9.1.1
  - pytest-xdist=3.8.0
  - python-build=1.6.1
  - setuptools=84.0.0
  - xarray=2026.9.0
  - pip:
      - mypy==2.5.0
      - ruff==0.17.8
      # Kitware's own wheel. The build on conda-forge would bring Qt.
      - vtk==9.7.1
