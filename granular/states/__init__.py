"""Histograms of groups over buckets: ranking, enumeration and ownership."""
