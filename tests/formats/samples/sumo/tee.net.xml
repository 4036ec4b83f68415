<?xml version="1.0" encoding="UTF-8"?>
<net version="1.20" junctionCornerDetail="5" limitTurnSpeed="5.50">
    <location netOffset="200.00,0.00" convBoundary="0.00,0.00,400.00,200.00" origBoundary="-200.00,0.00,200.00,200.00" projParameter="!"/>
    <edge id=":C_0" function="internal">
        <lane id=":C_0_0" index="0" speed="6.08" length="7.76" shape="198.40,1.50 198.79,0.14 199.98,-0.82 201.94,-1.41 204.70,-1.60"/>
    </edge>
    <edge id=":C_1" function="internal">
        <lane id=":C_1_0" index="0" speed="15.00" length="9.40" shape="195.30,-1.60 204.70,-1.60"/>
    </edge>
    <edge id=":C_2" function="internal">
        <lane id=":C_2_0" index="0" speed="6.08" length="7.76" shape="195.30,-1.60 198.06,-1.41 200.03,-0.83 201.21,0.14 201.60,1.50"/>
    </edge>
    <edge id="CE" from="C" to="E" priority="-1">
        <lane id="CE_0" index="0" speed="15.00" length="195.30" shape="204.70,-1.60 400.00,-1.60"/>
    </edge>
    <edge id="CN" from="C" to="N" priority="-1">
        <lane id="CN_0" index="0" speed="12.00" length="198.50" shape="201.60,1.50 201.60,200.00"/>
    </edge>
    <edge id="NC" from="N" to="C" priority="-1">
        <lane id="NC_0" index="0" speed="12.00" length="198.50" shape="198.40,200.00 198.40,1.50"/>
    </edge>
    <edge id="WC" from="W" to="C" name="Brückenstraße" priority="-1">
        <lane id="WC_0" index="0" speed="15.00" length="195.30" shape="0.00,-1.60 195.30,-1.60"/>
    </edge>
    <tlLogic id="C" type="static" programID="0" offset="0">
        <phase duration="42" state="Grr"/>
        <phase duration="3"  state="yrr"/>
        <phase duration="42" state="rGG"/>
        <phase duration="3"  state="ryy"/>
    </tlLogic>
    <junction id="C" type="traffic_light" x="200.00" y="0.00" incLanes="NC_0 WC_0" intLanes=":C_0_0 :C_1_0 :C_2_0" shape="196.80,1.50 203.20,1.50 203.37,0.67 203.57,0.38 203.87,0.17 204.24,0.04 204.70,0.00 204.70,-3.20 195.30,-3.20 195.30,0.00 196.13,0.17 196.43,0.37 196.63,0.67 196.76,1.04">
        <request index="0" response="110" foes="110" cont="0"/>
        <request index="1" response="000" foes="001" cont="0"/>
        <request index="2" response="000" foes="001" cont="0"/>
    </junction>
    <junction id="E" type="dead_end" x="400.00" y="0.00" incLanes="CE_0" intLanes="" shape="400.00,-3.20 400.00,0.00"/>
    <junction id="N" type="dead_end" x="200.00" y="200.00" incLanes="CN_0" intLanes="" shape="200.00,200.00 203.20,200.00 200.00,200.00"/>
    <junction id="W" type="dead_end" x="0.00" y="0.00" incLanes="" intLanes="" shape="0.00,0.00 0.00,-3.20"/>
    <connection from="NC" to="CE" fromLane="0" toLane="0" via=":C_0_0" tl="C" linkIndex="0" dir="l" state="o"/>
    <connection from="WC" to="CE" fromLane="0" toLane="0" via=":C_1_0" tl="C" linkIndex="1" dir="s" state="O"/>
    <connection from="WC" to="CN" fromLane="0" toLane="0" via=":C_2_0" tl="C" linkIndex="2" dir="l" state="O"/>
    <connection from=":C_0" to="CE" fromLane="0" toLane="0" dir="l" state="M"/>
    <connection from=":C_1" to="CE" fromLane="0" toLane="0" dir="s" state="M"/>
    <connection from=":C_2" to="CN" fromLane="0" toLane="0" dir="l" state="M"/>
</net>
