"""What every method shares: the job, the caller's options, and the plan with its saved file.

A caller asks for *values*. Each is a linear function (``readout.py``) of *means*, which are the
expectation values of involutions and lie in [-1, 1]. A ``Problem`` lists those means with their
tolerances, a method's ``Schedule`` says how to estimate them, and a ``Plan`` holds both.
"""
