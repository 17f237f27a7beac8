// A 0.2 m x 0.1 m plate with a hole. Mesh it with: gmsh -2 plate_with_hole.geo
length = 0.2;
width = 0.1;
centre = 0.07;
radius = 0.025;
size = 0.0056;

Point(1) = {0, 0, 0, size};
Point(2) = {length, 0, 0, size};
Point(3) = {length, width, 0, size};
Point(4) = {0, width, 0, size};
Line(1) = {1, 2};
Line(2) = {2, 3};
Line(3) = {3, 4};
Line(4) = {4, 1};

Point(5) = {centre, width / 2, 0, size};
Point(6) = {centre + radius, width / 2, 0, 0.8 * size};
Point(7) = {centre, width / 2 + radius, 0, 0.8 * size};
Point(8) = {centre - radius, width / 2, 0, 0.8 * size};
Point(9) = {centre, width / 2 - radius, 0, 0.8 * size};
Circle(5) = {6, 5, 7};
Circle(6) = {7, 5, 8};
Circle(7) = {8, 5, 9};
Circle(8) = {9, 5, 6};

Curve Loop(1) = {1:4};
Curve Loop(2) = {5:8};
Plane Surface(1) = {1, 2};

Physical Curve("wall") = {4};
Physical Curve("tip") = {2};
Physical Curve("sides") = {1, 3};
Physical Curve("hole") = {5:8};
Physical Surface("plate") = {1};
