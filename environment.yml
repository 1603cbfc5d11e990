# The library with MPI and PETSc, none of it compiled:  conda env create -f environment.yml
name: granular
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python=3.12
  - mpich  # or openmpi
  - mpi4py>=4.0
  - petsc=*=real*
  - petsc4py>=3.21
  - pip
  - pip:
      - --editable .
