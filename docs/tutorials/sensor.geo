// A diaphragm of 600 by 400 with corners of radius 100, in micrometres. Mesh it with: gmsh -2 sensor.geo
SetFactory("OpenCASCADE");
Rectangle(1) = {-300, -200, 0, 600, 400, 100};
Physical Curve("anchor") = Boundary{Surface{1};};
Physical Surface("diaphragm") = {1};
Mesh.MeshSizeMax = 40;
