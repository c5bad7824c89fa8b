def y(a, b):
    return a + a * b
