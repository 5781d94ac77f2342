"""Write vector code in Python, and have LLVM compile it.

A kernel's Python functions run once, on stand-ins for numbers and arrays. Each operation on a stand-in writes one
instruction of LLVM's language, and those are what is compiled. So Python's own `if` and `for` choose and repeat what
is written, while `when` and `steps` branch and loop in the compiled code:

    def double(arrays):
        for rays in vectors(arrays.count[0]):
            arrays.x[rays] = 2 * arrays.x[rays]
"""
