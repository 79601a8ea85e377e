* A workshop makes tables and chairs from limited timber, bench hours and table tops.
* Solve it with: sparsemodel solve examples/workshop.mps
NAME          WORKSHOP
OBJSENSE
    MAX
ROWS
 N  profit
 L  timber
 L  hours
 G  seats
COLUMNS
    tables    profit            70.0   timber             4.0
    tables    hours              2.0   seats             -1.0
    chairs    profit            30.0   timber             1.0
    chairs    hours              1.5   seats              1.0
RHS
    RHS       timber           100.0   hours             90.0
BOUNDS
 UP BND       tables            20.0
ENDATA
