# For platforms without the binary wheel of DOLFINx. This route is untested.
#   conda env create -f environment.yml && conda activate tunedwaves && pip install --no-deps .
name: tunedwaves
channels:
  - conda-forge
dependencies:
  - python>=3.12
  - fenics-dolfinx=0.11
  - petsc=*=*real*
  - petsc4py
  - slepc4py
  - mpich
  - mpi4py
  - c-compiler
  - h5netcdf>=1.6
  - h5py>=3.12
  - lazy-loader>=0.4
  - matplotlib-base>=3.9
  - numpy>=2
  - scipy>=1.14
  - threadpoolctl>=3.5
  - tqdm>=4.66
  - xarray>=2024.10
  - pip
