function mpc = triangle
% A synthetic network of three buses, for the examples in docs/.
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [
    10 3  0 0 0 0 1 1 0 230 1 1.1 0.9;
    20 2  0 0 0 0 1 1 0 230 1 1.1 0.9;
    35 1 90 9 0 0 2 1 0 230 1 1.1 0.9;
];
mpc.gen = [
    10 0 0 50 -50 1 100 1 200 0;
    20 0 0 50 -50 1 100 1 200 0;
];
mpc.branch = [
    10 20 0.01 0.1 0   0 0 0 0 0 1 -360 360;
    10 35 0.01 0.1 0  50 0 0 0 0 1 -360 360;
    20 35 0.01 0.1 0 100 0 0 0 0 1 -360 360;
];
mpc.gencost = [
    2 0 0 2 10 0;
    2 0 0 2 30 0;
];
