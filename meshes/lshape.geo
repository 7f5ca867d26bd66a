// (-1, 1)^2 without (-1, 0)^2
size = 0.4;
x[] = {0, 0, 1, 1, -1, -1};
y[] = {0, -1, -1, 1, 1, 0};
For i In {1:6}
  Point(i) = {x[i - 1], y[i - 1], 0, size};
EndFor
For i In {1:6}
  Line(i) = {i, i % 6 + 1};
EndFor
Curve Loop(1) = {1:6};
Plane Surface(1) = {1};
