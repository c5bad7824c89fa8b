"""The compiled history loop.

A problem is passed as data of fixed types. A few switches leave out the code that it does not need.
"""
