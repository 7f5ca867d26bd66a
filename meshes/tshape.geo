// The bar (-1, 1) x (1/2, 1) on the stem (-1/3, 1/3) x (-1, 1/2]
size = 0.25;
x[] = {-1/3, 1/3, 1/3, 1, 1, -1, -1, -1/3};
y[] = {-1, -1, 1/2, 1/2, 1, 1, 1/2, 1/2};
For i In {1:8}
  Point(i) = {x[i - 1], y[i - 1], 0, size};
EndFor
For i In {1:8}
  Line(i) = {i, i % 8 + 1};
EndFor
Curve Loop(1) = {1:8};
Plane Surface(1) = {1};
