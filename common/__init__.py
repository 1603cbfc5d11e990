"""What the solvers share: errors, parameters, compilation, storage, input and progress."""
