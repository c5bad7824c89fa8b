import pandas as pd


def walk(rng):
    days = pd.Index([1, 2, 4], name="day")
    return pd.DataFrame({"position": days + rng.normal(size=3)}, index=days)
