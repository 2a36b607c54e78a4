"""Every guess about the data that could flip a sign or a scale.

Each function returns its decision with a ``Guess``, which the summary shows at its top, and
which warns unless the guess is evident. The numbers decide where they can, and names otherwise.
"""
