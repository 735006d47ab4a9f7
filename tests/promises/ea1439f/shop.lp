Maximize
 profit: 3 chairs + 5 tables + 10
Subject To
 wood: chairs <= 4
 paint: 2 tables <= 12
 labour: 3 chairs + 2 tables <= 18
Bounds
 tables <= 20
End
