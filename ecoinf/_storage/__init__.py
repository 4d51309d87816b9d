"""All that knows the format of saved results, which docs/storage.md describes.

Every later release must read what an earlier one wrote. The names in a file are therefore spelled
out here, and stay when the classes that they are read into change.
"""
