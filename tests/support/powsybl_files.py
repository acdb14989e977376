"""Small synthetic networks in the formats that pypowsybl reads."""

RAW = """\
0, 50.0, 33, 0, 0, 60.0 / a comment
A synthetic network
on a base of 50 MVA
 40,'NORTH, 1/2  ',230.0,2,1,1,1,1.02,0.0,1.06,0.94,1.1,0.9
 10,'Zürich      ',230.0,3,1,1,1,1.03,0.0,1.05,0.95,1.1,0.9
 20,'EAST        ',220.0,1,2,1,1,1.0,0.0,1.1,0.9,1.1,0.9
 30,'TOWN        ',115.0,1,2,1,1,1.0,0.0,1.1,0.9,1.1,0.9
 35,'MILL        ',115.0,1,7,1,1,1.0,0.0,1.1,0.9,1.1,0.9
 50,'TERTIARY    ', 13.8,1,2,1,1,1.0,0.0,1.1,0.9,1.1,0.9
 60,'UNUSED      ',115.0,4,2,1,1,1.0,0.0,1.1,0.9,1.1,0.9
0 / END OF BUS DATA, BEGIN LOAD DATA
20,'1 ',1,2,1,40.0,10.0,0,0,0,0,1,1
30,'1 ',1,2,1,55.5,12.0,0,0,0,0,1,1
30,'2 ',0,2,1,500.0,0.0,0,0,0,0,1,1
35,'1 ',1,2,1,30.0,5.0,0,0,0,0,1,1
50,'1 ',1,2,1,8.0,2.0,0,0,0,0,1,1
0 / END OF LOAD DATA, BEGIN FIXED SHUNT DATA
30,'1 ',1,0.0,6.0
0 / END OF FIXED SHUNT DATA, BEGIN GENERATOR DATA
40,'1 ',60.0,0.0,50.0,-40.0,1.02,0,100.0,0,1,0,0,1,1,100,120.0,10.0,1,1
10,'A ',70.0,0.0,90.0,-90.0,1.03,0,100.0,0,1,0,0,1,1,100,200.0,0.0,1,1
10,'B ',25.0,0.0,20.0,-20.0,1.03,0,100.0,0,1,0,0,1,0,100,30.0,0.0,1,1
0 / END OF GENERATOR DATA, BEGIN BRANCH DATA
40,10,'1 ',0.005,0.05,0.04,150.0,0,0,0,0,0,0,1,1,0,1,1
10,20,'1 ',0.004,0.04,0.02,110.0,0,0,0.002,0.01,0.001,-0.03,1,1,0,1,1
10,20,'2 ',0.004,0.04,0.02,110.0,0,0,0,0,0,0,0,1,0,1,1
40,20,'1 ',0.006,0.07,0.03,0.0,0,0,0,0,0,0,1,1,0,1,1
30,35,'1 ',0.01,0.06,0.01,80.0,0,0,0,0,0,0,1,1,0,1,1
0 / END OF BRANCH DATA, BEGIN TRANSFORMER DATA
20,30,0,'1 ',1,1,1,0.001,-0.004,2,'SHIFTER',1,1,1
0.002,0.06,50.0
0.975,0.0,3.0,90.0,0,0,0,0,1.1,0.9,1.1,0.9,33,0,0,0,0
1.0,0.0
40,35,50,'1 ',1,1,1,0.0,0.0,2,'THREE',1,1,1
0.002,0.08,50.0,0.003,0.1,50.0,0.003,0.12,50.0,1.0,0.0
1.02,0.0,0.0,100.0,0,0,0,0,1.1,0.9,1.1,0.9,33,0,0,0,0
1.0,0.0,0.0,70.0,0,0,0,0,1.1,0.9,1.1,0.9,33,0,0,0,0
0.98,0.0,0.0,20.0,0,0,0,0,1.1,0.9,1.1,0.9,33,0,0,0,0
0 / END OF TRANSFORMER DATA, BEGIN AREA DATA
1,0,0.0,1.0,'ONE'
0 / END OF AREA DATA, BEGIN TWO-TERMINAL DC DATA
0 / END OF TWO-TERMINAL DC DATA, BEGIN VOLTAGE SOURCE CONVERTER DATA
0 / END OF VOLTAGE SOURCE CONVERTER DATA, BEGIN IMPEDANCE CORRECTION DATA
0 / END OF IMPEDANCE CORRECTION DATA, BEGIN MULTI-TERMINAL DC DATA
0 / END OF MULTI-TERMINAL DC DATA, BEGIN MULTI-SECTION LINE DATA
0 / END OF MULTI-SECTION LINE DATA, BEGIN ZONE DATA
0 / END OF ZONE DATA, BEGIN INTER-AREA TRANSFER DATA
0 / END OF INTER-AREA TRANSFER DATA, BEGIN OWNER DATA
0 / END OF OWNER DATA, BEGIN FACTS CONTROL DEVICE DATA
0 / END OF FACTS CONTROL DEVICE DATA, BEGIN SWITCHED SHUNT DATA
35,0,0,1,1.05,0.95,0,100.0,'',4.0,3,2.0
0 / END OF SWITCHED SHUNT DATA, BEGIN GNE DEVICE DATA
0 / END OF GNE DEVICE DATA
Q
"""

CDF = """\
 01/01/26 SYNTHETIC             50.0  2026 W Three buses
BUS DATA FOLLOWS                             3 ITEMS
   7 Genève    HV  1  1  3 1.040    0.0      0.0      0.0     90.0     0.0   132.0  1.040     0.0     0.0   0.0    0.0        0
   8 East      HV  1  1  0 1.000    0.0     60.0     10.0      0.0     0.0   132.0  0.0       0.0     0.0   0.0    0.0        0
   9 Town      LV  1  1  0 1.000    0.0     30.0      5.0      0.0     0.0    33.0  0.0       0.0     0.0   0.0    0.10       0
-999
BRANCH DATA FOLLOWS                          3 ITEMS
   7    8  1  1 1 0  0.01000   0.05000     0.0200    80     0     0    0 0  0.0       0.0 0.0    0.0     0.0    0.0   0.0
   7    9  1  1 1 1  0.0       0.10000     0.0        0     0     0    0 0  0.980     0.0 0.0    0.0     0.0    0.0   0.0
   8    9  1  1 1 1  0.0       0.20000     0.0        0     0     0    0 0  0.950     0.0 0.0    0.0     0.0    0.0   0.0
-999
END OF DATA
"""  # noqa: E501

UCTE = """\
##C 2007.05.01
A synthetic network
##N
##ZFR
FNORTH11 Genève       0 3 400.00 0.00000 0.00000 -300.00 0.00000 0.00000 -900.00 500.000 -500.00
FSOUTH11 South        0 0        100.000 20.0000 0.00000 0.00000
FSOUTH21 South        0 0        150.000 30.0000 0.00000 0.00000
##ZXX
XBORDE11 Border       0 0        50.0000 10.0000 0.00000 0.00000
##L
FNORTH11 FSOUTH11 1 0 1.0000 10.000 100.0000   1000
FNORTH11 FSOUTH11 2 0 2.0000 20.000 100.0000   1000
FSOUTH11 XBORDE11 1 0 1.0000 10.000 50.00000    500
##T
FSOUTH21 FSOUTH11 1 0 225.0 400.0 500.0 0.1000 10.000 -5.00000 0.5000   1500
##R
"""

DGS = """\
$$General;ID(a:40);Descr(a:40);Val(a:40)
1;Version;5.0
$$ElmNet;ID(a:40);loc_name(a:40);fold_id(p);frnom(r)
2;Synthetic;;50
$$ElmTerm;ID(a:40);loc_name(a:40);fold_id(p);iUsage(i);uknom(r)
3;Plant;2;0;110
4;Süd;2;0;110
$$ElmLne;ID(a:40);loc_name(a:40);fold_id(p);typ_id(p);dline(r);nlnum(i)
5;Link;2;12;10;1
$$ElmSym;ID(a:40);loc_name(a:40);fold_id(p);typ_id(p);outserv(i);pgini(r);qgini(r);usetp(r);iv_mode(i);Pmin_uc(r);Pmax_uc(r)
6;Unit;2;13;0;40;0;1.01;1;0;80
$$ElmLod;ID(a:40);loc_name(a:40);fold_id(p);plini(r);qlini(r)
7;Homes;2;40;8
$$StaCubic;ID(a:40);loc_name(a:40);fold_id(p);obj_id(p);obj_bus(i)
8;a;3;5;0
9;b;4;5;1
10;c;3;6;0
11;d;4;7;0
$$TypLne;ID(a:40);loc_name(a:40);fold_id(p);uline(r);sline(r);rline(r);xline(r);bline(r)
12;Wire;2;110;0.6;0.1;0.4;3
$$TypSym;ID(a:40);loc_name(a:40);fold_id(p);sgn(r);ugn(r);cosn(r)
13;Machine;2;100;110;0.9
"""
