"""Uploading, describing, downloading and deleting datasets."""
