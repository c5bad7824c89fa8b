"""The compiled history loop. A problem is data in fixed types, so nothing is compiled twice."""
