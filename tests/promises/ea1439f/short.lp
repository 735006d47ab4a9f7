Minimize
 a + b
Subject To
 demand: a + b >= 10
Bounds
 a <= 3
 b <= 4
End
