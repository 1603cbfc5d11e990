"""Names that earlier versions offered here. They now live in `granular.comparison`."""
