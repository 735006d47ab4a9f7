"""Small models with known answers, for the tests of files and of the command line."""

# Chairs 2, tables 6: a profit of 36 + 10. The shadow prices of wood, paint, labour are 0, 1.5, 1.
SHOP_MPS = """\
NAME          SHOP
OBJSENSE
    MAX
ROWS
 N  profit
 L  wood
 L  paint
 L  labour
COLUMNS
    chairs    profit              3.   wood                1.
    chairs    labour              3.
    tables    profit              5.   paint               2.
    tables    labour              2.
RHS
    rhs       wood                4.   paint              12.
    rhs       labour             18.   profit            -10.
BOUNDS
 UP bnd       tables             20.
ENDATA
"""
SHOP_LP = """\
Maximize
 profit: 3 chairs + 5 tables + 10
Subject To
 wood: chairs <= 4
 paint: 2 tables <= 12
 labour: 3 chairs + 2 tables <= 18
Bounds
 tables <= 20
End
"""
# x^2 + xy + y^2 - 3x - 3y is least, -3, at (1, 1).
BOWL_QPS = """\
NAME BOWL
ROWS
 N cost
 L room
COLUMNS
 x cost -3 room 1
 y cost -3 room 1
RHS
 rhs room 10
QUADOBJ
 x x 2
 x y 1
 y y 2
ENDATA
"""
INFEASIBLE_LP = """\
Minimize
 a + b + c
Subject To
 spare: b + c <= 50
 demand: a + b >= 10
Bounds
 a <= 3
 b <= 4
End
"""
UNBOUNDED_LP = "Maximize\n tame + wild\nSubject To\n tame - wild <= 1\nBounds\n tame <= 1\nEnd\n"


def saved(folder, content, name="model.mps"):
    path = folder / name
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path
