"""The daily job: from a folder of files to a sealed close."""
