<?xml version="1.0" encoding="UTF-8"?>
<routes>
    <vTypeDistribution id="mix">
        <vType id="Käfer" length="4.5" minGap="2.5" probability="0.9"/>
        <vType id="bus" vClass="bus" probability="0.1"/>
    </vTypeDistribution>
    <route id="ahead" edges="WC CE"/>
    <routeDistribution id="west">
        <route refId="ahead" probability="3"/>
        <route id="left" edges="WC CN" probability="1" repeat="0"/>
    </routeDistribution>
    <flow id="main" type="mix" route="west" begin="0" end="600" vehsPerHour="500.5"/>
    <flow id="side" from="NC" to="CE" begin="0" period="20" number="25"/>
    <vehicle id="first" depart="10" route="ahead" departEdge="0"/>
    <trip id="zonal" depart="0:01:40" fromTaz="north" toTaz="east"/>
    <trip id="lost" depart="200" from="CE" to="WC"/>
</routes>
