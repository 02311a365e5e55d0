"""DMRG states from block2, in a process of its own.

block2 keeps its memory, scratch folder and threads in globals, so a second driver in this process
would corrupt one that the caller holds.
"""
